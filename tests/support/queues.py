"""Small queues for the tests of times, and one customer's chain built state by state."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import expm_multiply, spsolve
from sympy import symbols

from qbdlab.symbolic import QBD, Declaration, Transition

n, k = symbols("n k")


def right(value, tolerance=1e-10):
    return pytest.approx(value, rel=tolerance, abs=0)


def queue(up, down, *rules, **more):
    moves = [Transition("in", up, {n: n + 1}), Transition("out", down, {n: n - 1}, when=n > 0)]
    return QBD(Declaration("queue", level=n, transitions=[*moves, *rules], **more))


def _explored(starts, moves):
    """The states that `moves` lead to, and their generator. A move to None leaves the chain."""
    states, entries = list(starts), []
    index = {state: number for number, state in enumerate(states)}
    for source, state in enumerate(states):
        for target, rate in moves(state):
            entries.append((-rate, source, source))
            if target is not None and rate:
                if target not in index:
                    index[target] = len(states)
                    states.append(target)
                entries.append((rate, source, index[target]))
    rates, rows, cols = zip(*entries, strict=True)
    return states, sparse.csc_matrix((rates, (rows, cols)), (len(states),) * 2, dtype=float)


class TaggedCustomer:
    """The state is (ahead, behind, phase), on a queue that is cut at `top`. It uses no qbdlab.

    `moves(n, phase)` lists (change of level, new phase, rate), and `serving(n, phase)` counts.
    """

    def __init__(self, moves, serving, top, until_served):
        def of_chain(state):
            level = state[0]
            return [((level + d, to), rate) for d, to, rate in moves(*state) if level + d <= top]

        def unless_over(ahead, behind, phase):
            is_served = ahead < serving(ahead + 1 + behind, phase)
            return None if until_served and is_served else (ahead, behind, phase)

        def of_customer(state):
            ahead, behind, phase = state
            busy = serving(ahead + 1 + behind, phase)
            for (level, to), rate in of_chain((ahead + 1 + behind, phase)):
                if level > ahead + behind:
                    yield unless_over(ahead, level - ahead - 1, to), rate
                    continue
                for leaver in range(busy):
                    if leaver == ahead:
                        yield None, rate / busy
                    elif leaver < ahead:
                        yield unless_over(ahead - 1, behind, to), rate / busy
                    else:
                        yield unless_over(ahead, behind - 1, to), rate / busy

        states, Q = _explored([(0, 0)], of_chain)
        law = np.append(1, spsolve(-Q[1:, 1:].T.tocsc(), Q[[0], 1:].toarray()[0]))
        flows = {}
        for state, weight in zip(states, law, strict=True):
            for (level, to), rate in of_chain(state):
                if level > state[0] and rate:
                    first = unless_over(state[0], 0, to)
                    flows[first] = flows.get(first, 0) + weight * rate
        total = sum(flows.values())
        self.atom = flows.pop(None, 0) / total
        states, self.W = _explored(flows, of_customer)
        self.start = np.array([flows.get(state, 0) / total for state in states])
        self.mean = self.start @ spsolve(-self.W, np.ones(len(states)))

    def survival(self, t):
        return expm_multiply(self.W.T * t, self.start).sum()
