"""Derivatives of generated declarations against difference quotients of a truncated chain.

Run it with the number of declarations and a seed. It fails at the first wrong value.
"""

import sys
from collections import Counter
from fractions import Fraction
from pathlib import Path

from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st

sys.path.insert(0, str(Path(__file__).parents[1]))

from qbdlab import QbdlabError, solve
from support import exactly
from support.declarations import TOP, declarations
from support.differences import STEP, quotients

PARAMETERS = ("mu", "t", "g", ("w", 1), ("w", 3), ("P", 2, 1), ("P", 1, 2))
COUNT, SEED = map(int, sys.argv[1:] or (100, 1))
outcomes = Counter()


@seed(SEED)
@settings(
    max_examples=COUNT,
    deadline=None,
    database=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)
@given(declarations(), st.permutations(PARAMETERS))
def compare(generated, parameters):
    try:
        solution = solve(generated.model, 20, certify=True)
    except QbdlabError:
        outcomes["not solved"] += 1
        return
    for parameter in [
        k for k in parameters if (k if isinstance(k, str) else k[0]) in generated.values
    ][:2]:
        text = parameter if isinstance(parameter, str) else f"{parameter[0]}{list(parameter[1:])}"
        found = {}
        for name in solution.measures:
            try:
                found[name] = exactly(solution.derivative(name, text))
            except QbdlabError as refusal:
                outcomes[f"refused: {str(refusal).partition(':')[2][:60]}"] += 1
        # The entries w[3] and P[1,2] are 0, and have only one side.
        for step in (STEP, -STEP)[: bool(found) + (bool(found) and parameter in ("t", "g", "mu"))]:
            expected = quotients(generated.declaration, generated.values, [parameter], TOP, step)
            for name, value in found.items():
                error = abs(value - expected[text][name])
                assert error <= Fraction(1, 10**17) * (1 + abs(value)), (name, text, float(error))
        outcomes[f"right: {generated.kind}"] += len(found)


compare()
for outcome, count in sorted(outcomes.items()):
    print(count, outcome)
