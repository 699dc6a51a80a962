"""Claims that are true by construction are never refuted, and their mutants never pass."""

import random

import pytest

from qbdlab.checks import audit
from support.generated_claims import MAKERS

SEED = 1003  # tests/benchmarks/verdicts.py runs many


@pytest.mark.parametrize("make", MAKERS)
def test_a_truth_and_its_mutant(make):
    found = audit(make(random.Random(SEED)))
    assert found["true"].verdict in ("proved", "confirmed"), found["true"]
    assert found["false"].verdict == "refuted", found["false"]
