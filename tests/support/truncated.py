"""The paper's chain, built state by state with the queue cut, and solved as one sparse system.

It shares nothing with qbdlab.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve


class TruncatedChain:
    """A state is (n, i, j), where j is the production phase, or 0 when production is off."""

    def __init__(self, top, c, s, S, lam, mu, delta, gamma=0, eta=None, T=None, beta=(1,)):
        T = np.array([[-eta]] if T is None else T, dtype=float)
        lam, mu, delta, gamma = map(float, (lam, mu, delta, gamma))
        draws = [(k, float(chance)) for k, chance in enumerate(beta, 1)]
        self.c, self.moves = c, []
        self.states = [
            (n, i, j)
            for n in range(top + 1)
            for i in range(1, S + 1)
            for j in range(len(T) + 1)
            if (i < S if j else i > s)
        ]
        self.index = {state: k for k, state in enumerate(self.states)}
        for n, i, j in self.states:
            out, service = [], min(n, i, c) * mu
            out += [("arrival", (n + 1, i, j), lam * i**gamma)] * (n < top)
            out += [("no sale", (n - 1, i, j), (1 - delta) * service)]
            if i == 1:
                out += [("emergency", (n - 1, i, j), delta * service)]
            elif (i, j) == (s + 1, 0):
                out += [("on", (n - 1, s, k), delta * service * chance) for k, chance in draws]
            else:
                out += [("sale", (n - 1, i - 1, j), delta * service)]
            if j:
                done = -T[j - 1].sum()
                out += [("phase", (n, i, k), T[j - 1, k - 1]) for k, _ in draws if k != j]
                if i == S - 1:
                    out += [("off", (n, S, 0), done)]
                else:
                    out += [("made", (n, i + 1, k), done * chance) for k, chance in draws]
            source = self.index[n, i, j]
            self.moves += [(name, source, self.index[to], rate) for name, to, rate in out if rate]

    def generator(self, absorbing=()):
        """The moves named in `absorbing` leave the chain."""
        names, rows, cols, rates = map(np.array, zip(*self.moves, strict=True))
        size, kept = len(self.states), ~np.isin(names, absorbing)
        among = sparse.coo_array((rates[kept], (rows[kept], cols[kept])), shape=(size, size))
        return (among - sparse.diags_array(np.bincount(rows, rates, size))).tocsc()

    def law(self):
        return self._law.copy()

    @cached_property
    def _law(self):
        Q = self.generator()
        weights = np.append(1, spsolve(-Q[1:, 1:].T.tocsc(), Q[[0], 1:].toarray()[0]))
        return weights / weights.sum()

    def flow_into(self, *names):
        law, found = self.law(), np.zeros(len(self.states))
        for name, source, target, rate in self.moves:
            found[target] += law[source] * rate * (name in names)
        return found

    def measures(self):
        law, (n, i, j) = self.law(), np.array(self.states).T
        on, emergencies = self.flow_into("on").sum(), self.flow_into("emergency").sum()
        return {
            "E_N": law @ n,
            "E_I": law @ i,
            "E_PR": self.flow_into("made", "off").sum(),
            "E_on": on,
            "E_off": self.flow_into("off").sum(),
            "E_ER": emergencies,
            "E_BS": law @ np.minimum(np.minimum(n, i), self.c),
            "mean_emergency_cycle": 1 / emergencies,
            "mean_on_time": law @ (j > 0) / on,
            "mean_off_time": law @ (j == 0) / on,
        }
