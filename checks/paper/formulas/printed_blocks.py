"""The blocks as Sections 3.3, 3.4 and 3.7 print them, entry by entry."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import sympy

from qbdlab.checks.claims import Claim, Finding
from qbdlab.checks.kinds.identities import by_algebra
from qbdlab.checks.paper.formulas.cases import symbolic_model
from qbdlab.symbolic import QBD
from qbdlab.symbolic.aliases import Expr, State
from qbdlab.symbolic.model import binding_of
from qbdlab.symbolic.reading import exact

Entries: TypeAlias = dict[tuple[State, State], Expr]
_Comparisons: TypeAlias = Iterator[
    tuple[QBD, Expr, Expr]
]  # a model, its block, and the printed one
_SIZES = [(2, 3, 5), (3, 4, 8), (4, 6, 9)]


class Printed:
    """The paper's symbols for one model, as SymPy values or, with `number=float`, as floats."""

    def __init__(self, model: QBD, number: Callable[[Expr], Expr] = lambda value: value) -> None:
        values = binding_of(model).values

        def value(given: exact.Value) -> Expr:
            return number(exact.expression(given, "a parameter"))

        self.c, self.s, self.S = (values[name] for name in ("c", "s", "S"))
        self.mu, self.delta, self.eta, scale, gamma = (
            value(values.get(name, 0 if number is float else sympy.Symbol(name)))
            for name in ("mu", "delta", "eta", "lam", "gamma")
        )
        stocks = range(1, self.S + 1)
        listed = (
            map(value, values["rates"]) if "rates" in values else (scale * i**gamma for i in stocks)
        )
        self.lam = dict(zip(stocks, listed, strict=True))
        self.idle, self.producing = range(self.s + 1, self.S + 1), range(1, self.S)
        self.phases = range(1, values.get("m", 0) + 1)
        self.T = {
            (j, k): value(values["T"][j - 1][k - 1]) for j in self.phases for k in self.phases
        }
        self.beta = {k: value(values["beta"][k - 1]) for k in self.phases}
        self.T0 = {j: -sum(self.T[j, k] for k in self.phases) for j in self.phases}

    def service(self, n: int, i: int) -> Expr:
        """mu_ni."""
        return min(n, i, self.c) * self.mu

    def production(self) -> Entries:
        """T0 beta with N1, N2 and N3 in Section 3.3, which are K, K1, K2 and K3 in Section 3.4."""
        found: Entries = {
            ((i, 1, j), (i + 1, 1, k)): self.T0[j] * self.beta[k]
            for i in range(1, self.S - 1)
            for j, k in self.T
        }
        return found | {((self.S - 1, 1, j), (self.S, 0)): self.T0[j] for j in self.phases}

    def _diagonal(self, leaving: Callable[[int], Expr]) -> Entries:
        """The shape that theta and H share: T - x I where producing, and -x where idle."""
        found: Entries = {((i, 0), (i, 0)): -leaving(i) for i in self.idle}
        for i in self.producing:
            found |= {((i, 1, j), (i, 1, k)): self.T[j, k] for j, k in self.T}
            found |= {((i, 1, j), (i, 1, j)): self.T[j, j] - leaving(i) for j in self.phases}
        return found

    def theta(self, n: int) -> Entries:
        return self._diagonal(lambda i: self.lam[i] + self.service(n, i))

    def H(self) -> Entries:
        return self._diagonal(lambda i: 0 if i == 1 else self.delta * self.service(self.c, i))

    def F(self) -> Entries:
        s, sale = self.s, {i: self.delta * self.service(self.c, i) for i in self.lam}
        found: Entries = {((i, 0), (i - 1, 0)): sale[i] for i in self.idle[1:]}
        found |= {((s + 1, 0), (s, 1, k)): sale[s + 1] * self.beta[k] for k in self.phases}
        return found | {
            ((i, 1, j), (i - 1, 1, j)): sale[i] for i in self.producing[1:] for j in self.phases
        }

    def E(self) -> Entries:
        """E_i, with mu_c1 at stock 1 as in (4)."""
        stays = {i: (1 if i == 1 else 1 - self.delta) * self.service(self.c, i) for i in self.lam}
        found: Entries = {((i, 0), (i, 0)): stays[i] for i in self.idle}
        return found | {
            ((i, 1, j), (i, 1, j)): stays[i] for i in self.producing for j in self.phases
        }

    def exponential_A1(self, n: int) -> Entries:
        """theta, Theta, N1, N2 and N3 of Section 3.7."""
        leaving = {i: self.lam[i] + self.service(n, i) for i in self.lam}
        found: Entries = {((i, 0), (i, 0)): -leaving[i] for i in self.idle}
        found |= {((i, 1), (i, 1)): -(self.eta + leaving[i]) for i in self.producing}
        found |= {((i, 1), (i + 1, 1)): self.eta for i in self.producing[:-1]}
        return found | {((self.S - 1, 1), (self.S, 0)): self.eta}

    def exponential_A2(self, n: int) -> Entries:
        """A2(n) and its Delta blocks in Section 3.7."""
        found: Entries = {((1, 1), (1, 1)): self.service(n, 1)}
        for i, on in [*((i, 1) for i in self.producing[1:]), *((i, 0) for i in self.idle)]:
            found[(i, on), (i, on)] = (1 - self.delta) * self.service(n, i)
            found[(i, on), (i - 1, 1 if i == self.s + 1 else on)] = self.delta * self.service(n, i)
        return found


def matrix(entries: Entries, states: Sequence[State]) -> sympy.Matrix:
    index = {state: k for k, state in enumerate(states)}
    cells = {(index[row], index[col]): entry for (row, col), entry in entries.items()}
    return sympy.Matrix(sympy.SparseMatrix(len(states), len(states), cells))


def _section_3_3() -> _Comparisons:
    for (c, s, S), m in zip(_SIZES, (3, 2, 1), strict=True):
        model = symbolic_model(c, s, S, m=m)
        printed = Printed(model)
        yield model, sympy.Integer(model.order), sympy.Integer((S - 1) * m + S - s)
        for n in range(c + 2):
            yield (
                model,
                model.A1(n),
                matrix(printed.theta(n) | printed.production(), model.phases()),
            )


def _section_3_4() -> _Comparisons:
    for (c, s, S), m in zip(_SIZES, (3, 2, 1), strict=True):
        model = symbolic_model(c, s, S, m=m)
        printed, states = Printed(model), model.phases()
        yield model, model.A, matrix(printed.H() | printed.F() | printed.production(), states)
        yield model, model.A2(c), matrix(printed.E() | printed.F(), states)


def _section_3_7() -> _Comparisons:
    for c, s, S in _SIZES:
        model = symbolic_model(c, s, S)
        printed, states = Printed(model), model.phases()
        yield model, sympy.Integer(model.order), sympy.Integer(2 * S - (s + 1))
        for n in range(c + 2):
            yield model, model.A1(n), matrix(printed.exponential_A1(n), states)
            if n:
                yield model, model.A2(n), matrix(printed.exponential_A2(n), states)


def row_sums() -> Finding:
    """The generator's rows sum to zero, the blocks of each level taken one by one."""
    models = [symbolic_model(*sizes, **phases) for sizes in _SIZES[:2] for phases in ({}, {"m": 2})]
    return by_algebra(
        (
            model,
            sympy.Matrix.hstack(*blocks) * sympy.ones(model.order * len(blocks), 1),
            sympy.zeros(model.order, 1),
        )
        for model in models
        for n in range(model.repeating_level + 2)
        for blocks in [[sympy.Matrix(model.block(n, k)) for k in range(max(n - 1, 0), n + 2)]]
    )


CLAIMS = [
    Claim(
        "blocks-3.3",
        "The blocks have order (S-1)m + S - s, and A1(n) is made of θ, Θ, N1, N2 and N3.",
        lambda: by_algebra(_section_3_3()),
        place="Section 3.3",
        latex=r"\theta_{ni} = T - (\lambda_i + \mu_{ni}) I, \quad \mu_{ni} = \min\{n,i,c\}\mu"
        "\n"
        r"\Theta_{ni} = \begin{pmatrix} -(\lambda_i + \mu_{ni}) & 0 \\ 0 & T - "
        r"(\lambda_i + \mu_{ni}) I"
        r"\end{pmatrix}, \quad \theta_{nS} = -(\lambda_S + \mu_{nS})"
        "\n"
        r"N_1 = \begin{pmatrix} 0 & T^0\beta \end{pmatrix}, \quad N_2 = \begin{pmatrix} 0 & 0 \\ "
        r"0 & T^0\beta \end{pmatrix}, \quad N_3 = \begin{pmatrix} 0 \\ T^0 \end{pmatrix}",
        reading="Our copy has lost the matrices that place these blocks. We put θ and Θ on the "
        "diagonal, and T0·β, N1, N2 and N3 above it.",
    ),
    Claim(
        "blocks-3.4",
        "A is made of H, F and K, and A2(c) of E and F.",
        lambda: by_algebra(_section_3_4()),
        place="Section 3.4",
        latex=r"H_1 = T, \quad H_i = T - \delta\mu_{ci} I, \quad F_i = \delta\mu_{ci} I, \quad "
        r"E_i = \hat\delta\mu_{ci} I, \quad K = T^0\beta \quad (2 \le i \le s)"
        "\n"
        r"H_i = \begin{pmatrix} -\delta\mu_{ci} & 0 \\ 0 & T - \delta\mu_{ci} I "
        r"\end{pmatrix}, \quad "
        r"F_{s+1} = \begin{pmatrix} \delta\mu_{c,s+1}\beta \\ \delta\mu_{c,s+1} I \end{pmatrix}, "
        r"\quad F_S = \begin{pmatrix} \delta\mu_{cS} & 0 \end{pmatrix}, \quad H_S = \delta\mu_{cS}",
        reading="H_S is read with a minus sign, which our copy lacks.",
    ),
    Claim(
        "blocks-3.7",
        "For exponential production the order is 2S - (s+1), A1(n) is made of θ, Θ and N, "
        "and A2(n) of δμ, (1-δ)μ and Δ.",
        lambda: by_algebra(_section_3_7()),
        place="Section 3.7",
        latex=r"\theta_{ni} = -(\eta + \lambda_i + \mu_{ni}), \quad \Theta_{ni} = \begin{pmatrix} "
        r"-(\lambda_i + \mu_{ni}) & 0 \\ 0 & -(\eta + \lambda_i + \mu_{ni}) \end{pmatrix}"
        "\n"
        r"A_2^{(n)} = \begin{pmatrix} \mu_{n1} & & & \\ \delta\mu_{n2} & \hat\delta\mu_{n2} & & \\ "
        r"& \ddots & \ddots & \\ & & \Delta_{nS} & \hat\delta\mu_{nS} \end{pmatrix}, \quad "
        r"\Delta_{n,s+1} = \begin{pmatrix} \delta\mu_{n,s+1} \\ \delta\mu_{n,s+1} \end{pmatrix}",
        reading="The layout of A1(n) and the definition of Δ-hat are lost in our copy. "
        "We read Δ-hat as (1-δ)·μ_ni·I.",
    ),
]
