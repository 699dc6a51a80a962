"""Claims as pytest tests."""

from collections.abc import Callable, Iterable, Mapping

from qbdlab.checks.audits import audit
from qbdlab.checks.claims import Claim, Verdict
from qbdlab.symbolic.errors import unknown


def as_pytest(
    claims: Iterable[Claim], expect: Mapping[str, str] | None = None
) -> Callable[[Claim], None]:
    """A test for each claim: `test_claims = as_pytest(claims)` in a file that pytest collects.

    A claim passes if it is proved or confirmed, or has the verdict that `expect` gives its id.
    A proof meets the expectation "confirmed".
    """
    import pytest

    listed, expected = [claim for claim in claims if claim.kind == "claim"], dict(expect or {})
    ids = [claim.id for claim in listed]
    for id in expected.keys() - set(ids):
        raise unknown("claim", id, ids)

    def test(claim: Claim) -> None:
        result = audit([claim])[claim.id]
        holding = [Verdict.PROVED, Verdict.CONFIRMED]
        expectation = expected.get(claim.id, Verdict.CONFIRMED)
        wanted = holding if expectation == Verdict.CONFIRMED else [expectation]
        if result.verdict not in wanted:
            pytest.fail(f"expected {' or '.join(wanted)}, but\n{result!r}", pytrace=False)

    return pytest.mark.parametrize("claim", listed, ids=ids)(test)
