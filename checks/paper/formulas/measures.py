"""The printed measures, (10) to (16) and (30) to (36), against the chain's own."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import sympy
from sympy import Eq, Min, Piecewise

from qbdlab.checks.claims import Claim, Finding, Verdict
from qbdlab.checks.kinds.identities import compare
from qbdlab.checks.paper.formulas.cases import EXPONENTIAL, PHASE_TYPE
from qbdlab.symbolic import QBD, Mean, ProductionInventory
from qbdlab.symbolic.aliases import Condition, Expr, Scalar
from qbdlab.symbolic.paper.transitions import T0, S, c, delta, eta, i, j, mu, n, on, s
from qbdlab.symbolic.reading import exact


def total(
    weight: Scalar, state: int, first: Scalar, last: Scalar, levels: Condition = sympy.true
) -> Expr:
    """The sum of weight * y_n(i, state, j) over first <= i <= last, the `levels`, and all j."""
    return Mean(Piecewise((weight, Eq(on, state) & (i >= first) & (i <= last) & levels), (0, True)))


def _per_mean_time(formula: Expr) -> Callable[[QBD], Expr]:
    def side(model: QBD) -> Expr:
        T, beta = (model.parameters[name] for name in ("T", "beta"))
        generator = sympy.Matrix([[exact.expression(k, "T") for k in row] for row in T])
        start = sympy.Matrix([[exact.expression(k, "beta") for k in beta]])
        return formula / -sum(start * generator.inv())

    return side


_FEW, _MANY = (n >= 1) & (n <= c), n >= c + 1
CUSTOMERS = total(n, 1, 1, S - 1, n >= 1) + total(n, 0, s + 1, S, n >= 1)
ITEMS = total(i, 1, 1, S - 1) + total(i, 0, s + 1, S)
PRODUCING = total(1, 1, 1, S - 1)
SWITCH_ON = delta * mu * (total(n, 0, s + 1, s + 1, _FEW) + c * total(1, 0, s + 1, s + 1, _MANY))
LAST_ITEM_DUE = total(1, 1, S - 1, S - 1)
LAST_ITEM_SERVED = total(1, 1, 1, 1, n >= 1)
BUSY = sum(
    total(Min(servers, i), 1, 1, c, levels)
    + total(servers, 1, c + 1, S - 1, levels)
    + total(servers, 0, s + 1, S, levels)
    for servers, levels in ((n, _FEW), (c, _MANY))
)

# Each formula's LaTeX, with Y(i) for the sum over j of y_n(i,1,j), or for x_n(i,1).
_LATEX = {
    "E_N": r"\sum_{n=1}^{\infty} n \left[\sum_{i=1}^{S-1} Y(i) + \sum_{i=s+1}^{S} y_n(i,0)\right]",
    "E_I": (
        r"\sum_{n=0}^{\infty} \left[\sum_{i=1}^{S-1} i Y(i) + \sum_{i=s+1}^{S} i "
        r"y_n(i,0)\right]"
    ),
    "E_PR": r"RATE \sum_{n=0}^{\infty} \sum_{i=1}^{S-1} Y(i)",
    "E_on": (
        r"\delta\mu \left[\sum_{n=1}^{c} n y_n(s+1,0) + c \sum_{n=c+1}^{\infty} "
        r"y_n(s+1,0)\right]"
    ),
    "E_off": r"RATE \sum_{n=0}^{\infty} Y(S-1)",
    "E_ER": r"\delta\mu \sum_{n=1}^{\infty} Y(1)",
    "E_BS": r"\sum_{n=1}^{c} \left[\sum_{i=1}^{c} \min\{n,i\} Y(i) + n "
    r"\left(\sum_{i=c+1}^{S-1} Y(i)"
    r" + \sum_{i=s+1}^{S} y_n(i,0)\right)\right]"
    "\n"
    r"+ \sum_{n=c+1}^{\infty} \left[\sum_{i=1}^{c} \min\{c,i\} Y(i) + c "
    r"\left(\sum_{i=c+1}^{S-1} Y(i)"
    r" + \sum_{i=s+1}^{S} y_n(i,0)\right)\right]",
}
_WORDS = {
    "E_N": "The mean number of customers is Σ n·y_n(i, ·).",
    "E_I": "The mean stock is Σ i·y_n(i, ·).",
    "E_PR": "The production rate is RATE times P(producing).",
    "E_on": "Production is switched on at the rate δμ Σ min(n, c)·y_n(s+1, 0).",
    "E_off": "Production is switched off at the rate RATE times P(producing at stock S-1).",
    "E_ER": "Emergencies occur at the rate δμ·P(n ≥ 1, i = 1).",
    "E_BS": "The mean number of busy servers is Σ min(n, i, c)·y_n(i, ·).",
}


def _latex(measure: str, phase_type: bool) -> str:
    formula = _LATEX[measure].replace("RATE", r"\frac{1}{\eta'}" if phase_type else r"\eta")
    for stock in ("i", "S-1", "1"):
        term = rf"\sum_{{j=1}}^{{m}} y_n({stock},1,j)" if phase_type else f"y_n({stock},1)"
        formula = formula.replace(f"Y({stock})", term)
    return f"E_{{{measure[2:]}}} = " + (formula if phase_type else formula.replace("y_n", "x_n"))


def printed_measure(number: int, measure: str, formula: Expr | Callable[[QBD], Expr]) -> Claim:
    phase_type = number < 30
    words = _WORDS[measure].replace("RATE", "1/η'" if phase_type else "η")
    cases = PHASE_TYPE if phase_type else EXPONENTIAL
    return Claim(
        f"eq{number}",
        words if phase_type else words.replace("y_n", "x_n"),
        lambda: compare(ProductionInventory(), measure, formula, cases),
        latex=_latex(measure, phase_type),
        place=f"({number}), Section {'3.6' if phase_type else '3.7.6'}",
    )


def _switch_off() -> Finding:
    printed, weighted = (
        compare(ProductionInventory(), "E_off", formula, PHASE_TYPE)
        for formula in (_per_mean_time(LAST_ITEM_DUE), total(T0[j], 1, S - 1, S - 1))
    )
    if printed.verdict != Verdict.REFUTED:
        return printed
    correction = "E_off needs each phase's own exit rate T0[j] in place of 1/η'."
    return replace(
        printed, correction=f"{correction} E_off = Σ T0[j]·y_n(S-1,1,j) is {weighted.verdict}."
    )


def claims() -> Iterator[Claim]:
    for first, rate in ((10, _per_mean_time), (30, lambda formula: eta * formula)):
        yield printed_measure(first, "E_N", CUSTOMERS)
        yield printed_measure(first + 1, "E_I", ITEMS)
        yield printed_measure(first + 2, "E_PR", rate(PRODUCING))
        yield printed_measure(first + 3, "E_on", SWITCH_ON)
        yield printed_measure(first + 6, "E_BS", BUSY)
    yield replace(
        printed_measure(14, "E_off", _per_mean_time(LAST_ITEM_DUE)),
        check=_switch_off,
        corrected_latex=r"E_{off} = \sum_{n=0}^{\infty} \sum_{j=1}^{m} T^0_j \, y_n(S-1,1,j)",
    )
    yield printed_measure(15, "E_ER", delta * mu * LAST_ITEM_SERVED)
    yield printed_measure(34, "E_off", eta * LAST_ITEM_DUE)
