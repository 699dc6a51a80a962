"""Dense float blocks, which are solved as arrays, against a truncated chain solved by NumPy."""

from fractions import Fraction

import numpy as np
import pytest

from qbdlab.numeric import solve
from qbdlab.symbolic import QBD, UnstableError
from qbdlab.symbolic.model import chain_of

ORDER, TOP = 16, 70  # the load is below 0.6, and 0.6**70 < 1e-15


def blocks(seed, first=ORDER, load=0.5):
    """Without diagonals. Level 0 has `first` phases."""
    draw = np.random.default_rng(seed).random
    square = ORDER, ORDER
    return {
        "down": [draw((ORDER, first)), draw(square)],
        "local": [draw((first, first)), draw(square)],
        "up": [draw((first, ORDER)), load * draw(square)],
    }


def as_arrays(lists, **options):
    model = QBD.from_blocks(**lists, diagonal="rebuild", **options)
    assert chain_of(model).layout.arrays is not None
    return model


def truncated_levels(down, local, up):
    starts = np.cumsum([0, len(local[0]), *[ORDER] * TOP])
    span = [slice(*starts[n : n + 2]) for n in range(TOP + 1)]
    Q = np.zeros((starts[-1], starts[-1]))
    for n in range(TOP + 1):
        Q[span[n], span[n]] = local[min(n, 1)]
        if n < TOP:
            Q[span[n], span[n + 1]], Q[span[n + 1], span[n]] = up[min(n, 1)], down[min(n, 1)]
    Q -= np.diag(Q.sum(axis=1))
    weights = np.append(1, np.linalg.solve(-Q[1:, 1:].T, Q[0, 1:]))
    return np.split(weights / weights.sum(), starts[1:-1])


def require_right(found, lists):
    expected = truncated_levels(**lists)
    masses = np.array([row.sum() for row in expected])
    assert float(found.measures["E_N"]) == pytest.approx(masses @ np.arange(TOP + 1), rel=1e-10)
    assert float(found.tail(3)) == pytest.approx(masses[4:].sum(), rel=1e-10)
    for n in (0, 1, 5):
        assert list(map(float, found.level(n))) == pytest.approx(expected[n], rel=1e-10, abs=0)


@pytest.mark.parametrize(
    ("first", "options"), [(ORDER, {}), (3, {}), (20, {"digits": 25}), (1, {"certify": True})]
)
def test_against_a_truncated_chain(first, options):
    lists = blocks(first, first)
    require_right(solve(as_arrays(lists), **options), lists)


def test_in_discrete_time():
    lists = {name: [block / 64 for block in listed] for name, listed in blocks(1).items()}
    require_right(solve(as_arrays(lists, time="discrete")), lists)


def test_a_phase_that_is_never_entered():
    lists = blocks(2)
    for listed in lists.values():
        for block in listed:
            block[:, -1] = 0
    require_right(solve(as_arrays(lists)), lists)


@pytest.mark.parametrize("slack", ["1e-3", "1e-9"])
def test_heavy_traffic(slack):
    """Where all phases have the same rates up and down, the level is an M/M/1 queue."""
    down, local = np.full((2, ORDER, ORDER), 1 / ORDER)
    up, gap = np.eye(ORDER) * float(1 - Fraction(slack)), float(slack)
    found = solve(as_arrays({"down": [down], "local": [local], "up": [up]}))
    assert found.slack == pytest.approx(gap, rel=1e-10, abs=0)
    assert found.measures["E_N"] == pytest.approx((1 - gap) / gap, rel=1e-10)


def test_unstable():
    with pytest.raises(UnstableError):
        solve(as_arrays(blocks(3, load=1.5)))
