"""States that are never reached, transient levels and finite queues."""

import random
from fractions import Fraction

import numpy as np
import pytest
from scipy.sparse import csgraph, csr_array
from sympy import Eq, Min, Ne, Piecewise, symbols

from qbdlab.numeric import solve
from qbdlab.symbolic import (
    QBD,
    Declaration,
    DeclarationError,
    Probability,
    Transition,
    UnstableError,
)
from support import agrees

n, k = symbols("n k")
TALL = 150  # levels of the truncated chains


def model(*rules, **more):
    return QBD(Declaration("queue", level=n, transitions=rules, **more))


def test_erlang_b():
    found = solve(
        model(
            Transition("in", 3, {n: n + 1}, when=n < 2),
            Transition("out", n, {n: n - 1}, when=(n >= 1) & (n <= 2)),
        )
    )
    assert agrees(found.measures["E_N"], Fraction(24, 17), 10)
    assert (found.rho, found.tail(2), found.quantile(0.99), found.decay_rate) == (0, 0, 2, 0)
    assert not found.R.any()
    assert not found.level(10**9).any()


def test_n_policy():
    wakes, sleeps = Piecewise((1, Eq(n, 4)), (k, True)), Piecewise((0, Eq(n, 1)), (1, True))
    found = solve(
        model(
            Transition("in", 1, {n: n + 1, k: wakes}),
            Transition("out", 2, {n: n - 1, k: sleeps}, when=Eq(k, 1) & (n >= 1)),
            phases={k: (0, 1)},
        )
    )
    assert agrees(found.measures["E_N"], 3, 10)
    assert found.rho == 0.5
    assert list(found.level(40)) == pytest.approx(
        [0, 2.0**-36 * (1 - 2.0**-5) / 5], rel=1e-10, abs=0
    )
    with pytest.raises(DeclarationError, match=r"never reaches .* \(n=\d+, k=0\)"):
        _ = found.R


def test_a_finite_chain_held_in_the_phases():
    nothing = [np.zeros((3, 3))]
    given = QBD.from_blocks(down=nothing, local=[[[-11, 4, 7], [5, -8, 3], [0, 4, -4]]], up=nothing)
    assert list(solve(given).level(0)) == pytest.approx([5 / 33, 11 / 33, 17 / 33], rel=1e-10)


@pytest.mark.parametrize("options", [{}, {"certify": True}, {"backend": "mpmath"}])
def test_a_transient_level_0(options):
    rules = Transition("in", 1, {n: n + 1}), Transition("out", 3, {n: n - 1}, when=n > 4)
    found = solve(model(*rules), **options)
    assert agrees(found.measures["E_N"], 4.5, 10)
    assert (found.level(3)[0], found.quantile(0.5)) == (0, 4)


def test_a_gap_in_the_arrivals_makes_an_overloaded_queue_finite():
    rules = (
        Transition("in", 2, {n: n + 1}, when=Ne(n, 2)),
        Transition("out", 1, {n: n - 1}, when=n > 0),
    )
    assert agrees(solve(model(*rules)).measures["E_N"], Fraction(10, 7), 10)


def test_a_phase_that_tells_the_parity_of_the_level():
    # The states of the other parity are never reached, and could not come back to level 0.
    found = solve(
        model(
            Transition("in", 1, {n: n + 1, k: 1 - k}),
            Transition("out", 2, {n: n - 1, k: 1 - k}, when=(n > 1) | (Eq(n, 1) & Eq(k, 1))),
            phases={k: (0, 1)},
            where=(n > 0) | Eq(k, 0),
        )
    )
    assert agrees(found.measures["E_N"], 1, 10)
    assert list(found.level(7)) == pytest.approx([0, 2.0**-8], rel=1e-10, abs=0)


def test_refusals_name_states():
    moves = Transition("in", 1, {n: n + 1}), Transition("out", 2 * k, {n: n - 1}, when=n > 0)
    with pytest.raises(DeclarationError, match=r"not unique.*\(n=0, k=1\).*\(n=0, k=2\)"):
        solve(model(*moves, phases={k: (1, 2)}))
    with pytest.raises(UnstableError, match=r"\(n=\d, k=0\).*never falls"):
        solve(model(*moves, phases={k: (0, 1)}))


@pytest.mark.parametrize(("rate", "options"), [(1, {}), (4, {}), (1, {"digits": 30})])
def test_probabilities_of_a_long_finite_queue_leave_float64s_range(rate, options):
    rules = (
        Transition("in", rate, {n: n + 1}, when=n < 1200),
        Transition("out", 2 * Min(n, 1), {n: n - 1}),
        Transition("flip", 1, {k: 1 - k}),
    )
    ends = {"empty": Probability(Eq(n, 0)), "full": Probability(Eq(n, 1200))}
    found = solve(model(*rules, phases={k: (0, 1)}, measures=ends), **options).measures
    ratio = Fraction(rate, 2)
    empty = (1 - ratio) / (1 - ratio**1201)
    assert agrees(found["empty"], empty, options.get("digits", 10))
    assert agrees(found["full"], empty * ratio**1200, options.get("digits", 10))


def sparse_blocks(chance):
    """Blocks with so few moves that they are often reducible, in any way."""
    order, top, share = chance.randint(1, 4), chance.randint(1, 3), chance.uniform(0.15, 0.5)
    sizes = [chance.randint(1, order) for _ in range(top - 1)] + [order] * 3

    def block(rows, cols, rates):
        entries = [chance.choice(rates) * (chance.random() < share) for _ in range(rows * cols)]
        return np.reshape(entries, (rows, cols))

    return {
        "down": [block(sizes[m + 1], sizes[m], [9, 12]) for m in range(top)],
        "local": [block(sizes[m], sizes[m], [3, 5]) for m in range(top + 1)],
        "up": [block(sizes[m], sizes[m + 1], [1, 2]) for m in range(top + 1)],
    }


def truncated_law(down, local, up):
    """The rows of a tall cut of the chain, started at level 0. None if that is no unique law."""
    pick = lambda blocks, m: blocks[min(m, len(blocks) - 1)]  # noqa: E731
    starts = np.cumsum([0, *(len(pick(local, m)) for m in range(TALL))])
    rates, span = np.zeros((starts[-1],) * 2), lambda m: slice(starts[m], starts[m + 1])
    for m in range(TALL):
        rates[span(m), span(m)] = pick(local, m)
        if m:
            rates[span(m), span(m - 1)], rates[span(m - 1), span(m)] = (
                pick(down, m - 1),
                pick(up, m - 1),
            )
    rates[span(TALL - 1), span(TALL - 2)] += up[-1]  # reflected, which keeps the parity
    graph = csr_array(rates)
    reached = np.isfinite(csgraph.dijkstra(graph, indices=range(starts[1]), min_only=True))
    _, labels = csgraph.connected_components(graph, connection="strong")
    sources, targets = graph.nonzero()
    closed = set(labels[reached]) - set(labels[sources][labels[sources] != labels[targets]])
    # A state near the top may be stuck only because of the cut.
    low = [label for label in closed if (labels == label).argmax() < starts[TALL - 20]]
    if len(low) != 1:
        return None
    kept = np.flatnonzero(labels == low[0])
    equations = rates[np.ix_(kept, kept)]
    equations = equations - np.diag(equations.sum(axis=1))
    equations[:, 0] = 1
    law = np.zeros(starts[-1])
    law[kept] = np.linalg.solve(equations.T, np.eye(len(kept))[0])
    return np.split(law, starts[1:-1])


def check_against_a_tall_cut(seed, **options):
    blocks = sparse_blocks(random.Random(seed))
    expected = truncated_law(**blocks)
    is_light = expected is not None and abs(sum(map(sum, expected[TALL - 20 :]))) < 1e-13
    try:
        found = solve(QBD.from_blocks(**blocks, diagonal="rebuild"), **options)
    except UnstableError:
        # The cut may not see it, where the chain runs away only from a transient state.
        return "unstable, though the cut is light" if is_light else "unstable"
    except DeclarationError:
        assert expected is None, seed
        return "not unique"
    assert expected is not None, seed
    if not is_light:
        return "heavy"
    for level in range(9):
        assert list(found.level(level)) == pytest.approx(expected[level], rel=1e-8, abs=1e-12), seed
    mean = sum(level * row.sum() for level, row in enumerate(expected))
    assert found.measures["E_N"] == pytest.approx(mean, rel=1e-8, abs=1e-10), seed
    assert found.tail(4) == pytest.approx(sum(map(sum, expected[5:])), rel=1e-8, abs=1e-12), seed
    return found.method.partition(",")[0]


def test_generated_reducible_chains():
    outcomes = {check_against_a_tall_cut(seed) for seed in (*range(60), 630)}
    assert outcomes >= {"matrix-geometric", "finite queue", "not unique", "unstable"}
