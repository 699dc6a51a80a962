"""Sections 3.5 and 3.7.2: the matrix-geometric solution, compared with a direct solve."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import accumulate

import numpy as np

from qbdlab.checks.claims import Claim
from qbdlab.checks.paper.formulas.cases import EXPONENTIAL, PHASE_TYPE, Cases
from qbdlab.checks.paper.formulas.truncated_chain import Sides, TruncatedChain, numeric_check


def _geometric(chain: TruncatedChain) -> Sides:
    y, c = chain.distribution, chain.c
    return [y[c - 1] @ np.linalg.matrix_power(chain.R, i) for i in range(1, 9)], y[c : c + 8]


def _quadratic(chain: TruncatedChain) -> Sides:
    return chain.R, np.array(chain.solution.R, dtype=float)


def _boundary(chain: TruncatedChain) -> Sides:
    """Each equation as inflow against outflow."""
    y, c = chain.distribution, chain.c
    above = [*y[1:c], y[c - 1] @ chain.R]
    inflows = [above[i] @ chain.A2(i + 1) + (y[i - 1] @ chain.A0 if i else 0) for i in range(c)]
    return inflows, [-y[i] @ chain.A1(i) for i in range(c)]


def _normalisation(chain: TruncatedChain) -> Sides:
    identity = np.eye(len(chain.R))
    *products, last = accumulate(chain.ratios(chain.R), np.matmul, initial=identity)
    return (
        chain.distribution[0] @ (sum(products) + last @ np.linalg.inv(identity - chain.R))
    ).sum(), 1


def _recursion(chain: TruncatedChain) -> Sides:
    y = chain.distribution
    return [y[i] @ ratio for i, ratio in enumerate(chain.ratios(chain.R))], y[1 : chain.c]


def _section(name: str, cases: Cases, y: str, numbers: tuple[int, ...]) -> Iterator[Claim]:
    def claim(
        number: int | None,
        sides: Callable[[TruncatedChain], Sides],
        statement: str,
        latex: str,
        against: str,
    ) -> Claim:
        id, place = (f"eq{number}", f"({number}), ") if number else (f"boundary-{name}", "")
        check = partial(numeric_check, cases, sides, against)
        latex = latex.replace("y_", f"{y}_")
        return Claim(
            id, statement.replace("y_", f"{y}_"), check, place=f"{place}Section {name}", latex=latex
        )

    definition, geometric, quadratic, normalisation, recursion = numbers
    direct = "a direct solve of the chain"
    yield Claim(
        f"eq{definition}",
        f"{y} is the stationary distribution: {y} Q = 0 and {y} e = 1.",
        place=f"({definition}), Section {name}",
        latex=rf"{y} Q = 0, \quad {y} e = 1",
        kind="definition",
    )
    yield claim(
        geometric,
        _geometric,
        "y_(c-1+i) = y_(c-1) R^i for i ≥ 1.",
        r"y_{c-1+i} = y_{c-1} R^i, \quad i \ge 1",
        direct,
    )
    yield claim(
        quadratic,
        _quadratic,
        "R is the minimal non-negative solution of R^2 A2(c) + R A1(c) + A0 = 0.",
        r"R^2 A_2^{(c)} + R A_1^{(c)} + A_0 = 0",
        "R by cyclic reduction",
    )
    yield claim(
        None,
        _boundary,
        "The boundary equations for y_0, ..., y_(c-1).",
        r"y_0 A_1^{(0)} + y_1 A_2^{(1)} = 0"
        "\n"
        r"y_{i-1} A_0 + y_i A_1^{(i)} + y_{i+1} A_2^{(i+1)} = 0, \quad 1 \le i \le c-2"
        "\n"
        r"y_{c-2} A_0 + y_{c-1} \left[A_1^{(c-1)} + R A_2^{(c)}\right] = 0",
        direct,
    )
    yield claim(
        normalisation,
        _normalisation,
        "y_0 [I + Σ R_1...R_i + R_1...R_(c-1) (I - R)^-1] e = 1.",
        r"y_0 \left[I + \sum_{i=1}^{c-2} \prod_{j=1}^{i} R_j + \prod_{j=1}^{c-1} R_j (I-R)^{-1}"
        r"\right] e = 1",
        direct,
    )
    yield claim(
        recursion,
        _recursion,
        "y_i = y_(i-1) R_i, where R_i = -A0 [A1(i) + R_(i+1) A2(i+1)]^-1 and R_c = R.",
        r"R_{c-1} = -A_0 \left[A_1^{(c-1)} + R A_2^{(c)}\right]^{-1}, \quad "
        r"R_i = -A_0 \left[A_1^{(i)} + R_{i+1} A_2^{(i+1)}\right]^{-1}",
        direct,
    )


CLAIMS = [
    *_section("3.5", PHASE_TYPE, "y", (5, 6, 7, 8, 9)),
    *_section("3.7.2", EXPONENTIAL, "x", (22, 23, 24, 25, 26)),
]
