"""Generated declarations: the compiled chain against the plain reader."""

from collections import defaultdict

import pytest
import sympy
from hypothesis import given, settings

from qbdlab.numeric import solve
from qbdlab.numeric.certificates import checker
from qbdlab.symbolic import DeclarationError
from qbdlab.symbolic.cross_check import cross_check
from qbdlab.symbolic.model import chain_of
from support.declarations import KINDS, declarations, plain_measures

FEW = settings(max_examples=max(settings().max_examples // 6, 4))


@pytest.mark.parametrize("kind", KINDS)
def test_blocks_and_rewards(kind):
    @FEW
    @given(declarations([kind]))
    def holds(generated):
        model, reader = generated.model, generated.reader
        top = model.repeating_level
        far = [] if kind.startswith("finite") else [top + 1, top + 2, 10**9 + 1]
        for level in [*range(top + 1), *far]:
            states = list(reader.states(level))
            assert [(level, *phase) for phase in model.phases(level)] == states
            blocks = {k: model.block(level, k) for k in (level - 1, level, level + 1) if k >= 0}
            for row, state in enumerate(states):
                left = defaultdict(int, {state: 1 if kind == "discrete" else 0})
                for jump in reader.jumps(state):
                    left[jump.target] += jump.rate
                    left[state] -= jump.rate
                for target, block in blocks.items():
                    for col, phase in enumerate(block.column_states):
                        left[(target, *phase)] -= block[row, col]
                assert all(abs(sympy.N(each, 40)) < 1e-20 for each in left.values())
        cross_check(chain_of(model))

    holds()


@pytest.mark.parametrize("kind", KINDS)
def test_measures(kind):
    @FEW
    @given(declarations([kind]))
    def holds(generated):
        expected = plain_measures(generated)
        if expected is None:
            with pytest.raises(DeclarationError, match="not unique"):
                solve(generated.model)
            return
        defined = {name: float(value) for name, value in expected.items() if value.is_finite}
        for options in ({}, {"certify": True}):
            solution = solve(generated.model, **options)
            found = {name: float(solution.measures[name]) for name in defined}
            assert found == pytest.approx(defined, rel=1e-10, abs=1e-18)
        if kind != "level-dependent":  # the checker reads the rules anew, and judges the bounds
            certificate = solution.certificate()
            assert checker.check(certificate)
            assert certificate["bounds"].keys() >= defined.keys()

    holds()
