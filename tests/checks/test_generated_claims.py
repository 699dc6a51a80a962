"""Claims that are true by construction are proved, and their mutants never pass."""

import random

import pytest

from qbdlab.checks import audit
from support.generated_claims import MAKERS, with_floats

SEED = 1002  # tests/benchmarks/verdicts.py runs many


@pytest.mark.parametrize("make", MAKERS)
def test_a_truth_and_its_mutant(make):
    found = audit(make(random.Random(SEED)))
    # A float that is no plain fraction cannot be proved equal to anything.
    allowed = ("proved", "confirmed") if make is with_floats else ("proved",)
    assert found["true"].verdict in allowed, found["true"]
    assert found["false"].verdict == "refuted", found["false"]
