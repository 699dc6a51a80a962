"""The time between two kinds of moves of a small finite chain, in balls. It uses no qbdlab."""

from fractions import Fraction

from flint import arb, arb_mat, ctx

_BITS = 1600


def _ball(number):
    number = Fraction(str(number))
    return arb(number.numerator) / number.denominator


class ExactCycle:
    """`moves(state)` lists (name, target, rate). The state `first` must recur."""

    def __init__(self, first, moves, start, end):
        states, edges = [first], []
        for source, state in enumerate(states):
            for name, target, rate in moves(state):
                if target not in states:
                    states.append(target)
                edges.append((name, source, states.index(target), rate))
        size = len(states)
        with ctx.workprec(_BITS):
            Q, self._W, self._exits = arb_mat(size, size), arb_mat(size, size), arb_mat(size, 1)
            for name, source, target, rate in edges:
                Q[source, target] += _ball(rate)
                Q[source, source] -= _ball(rate)
                self._W[source, source] -= _ball(rate)
                if name == end:
                    self._exits[source, 0] += _ball(rate)
                else:
                    self._W[source, target] += _ball(rate)
            for source in range(size):
                Q[source, 0] = 1
            weights, flows = Q.inv(), arb_mat(1, size)
            for name, source, target, rate in edges:
                if name == start:
                    flows[0, target] += weights[0, source] * _ball(rate)
            self._start = flows / sum(flows.entries())

    def at(self, t):
        with ctx.workprec(_BITS):
            row = self._start * (self._W * _ball(t)).exp()
            survival = sum(row.entries())
            found = {"pdf": (row * self._exits)[0, 0], "cdf": 1 - survival, "survival": survival}
        assert all(ball.rad() < 1e-300 for ball in found.values())
        return {function: float(ball) for function, ball in found.items()}
