"""Claims that two expressions are equal: by algebra, or else by proved bounds."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import sympy

from qbdlab.checks.claims import Claim, Evidence, Finding, Verdict, as_assignments
from qbdlab.numeric import solve
from qbdlab.numeric.arithmetic import digits as decimal
from qbdlab.numeric.arithmetic.flint_balls import FLINT
from qbdlab.numeric.solution import workings_of
from qbdlab.symbolic import QBD, ParameterError
from qbdlab.symbolic.binding import symbols_in
from qbdlab.symbolic.compiling.lambdified import lambdified, names_in
from qbdlab.symbolic.compiling.terms import substitute
from qbdlab.symbolic.declaring.rewards import Reward
from qbdlab.symbolic.display import notation
from qbdlab.symbolic.errors import unknown
from qbdlab.symbolic.reading import exact

DIGITS = 30
_AGREED = 20  # digits that two sides must be seen to share
_BITS = 256
_DERIVED = ("pi", "critical_lam", "A", "A0", "A1", "A2")
Case = Mapping[str, Any]


def identity(
    id: str,
    model: QBD,
    left: Any,
    right: Any,
    *,
    cases: Iterable[Case] = (),
    correction: Any = None,
    statement: str = "",
    place: str = "",
) -> Claim:
    """The claim that `left` equals `right`.

    A side is a SymPy expression or matrix in the parameters and in `Mean`, `Probability` and
    `Flow`; the name of a measure; "pi", "critical_lam", "A", "A0", "A1" or "A2"; or a function of
    the model that returns one of these. Explicit sides are compared by algebra. Others are compared
    in each of `cases`, a list of parameters. `correction` is tried for `right` if that is refuted.
    """
    listed = [{str(name): value for name, value in case.items()} for case in cases] or [{}]

    def check() -> Finding:
        finding = compare(model, left, right, listed)
        if finding.verdict != Verdict.REFUTED:
            return finding
        if correction is None:
            derived = _resolved(left, model.subs(listed[0]) if len(listed) == 1 else model, False)
            explicit = isinstance(derived, sympy.Expr) and not derived.has(Reward)
            return replace(finding, correction=_text(derived) if explicit else "")
        mended = compare(model, left, correction, listed)
        fate = f"{_text(left)} = {_text(correction)} is {mended.verdict}: {mended.summary}"
        return replace(finding, correction=fate)

    return Claim(
        id,
        statement or f"{_text(left)} = {_text(right)}",
        check,
        place=place,
        latex=_equation(left, right),
        corrected_latex="" if correction is None else _equation(left, correction),
    )


def closed_form(
    id: str,
    model: QBD,
    quantity: str,
    formula: Any,
    *,
    cases: Iterable[Case] = (),
    correction: Any = None,
    statement: str = "",
    place: str = "",
) -> Claim:
    """The claim that a measure, "pi" or "critical_lam" is given by `formula`. See `identity`."""
    if quantity not in (*model.measures, *_DERIVED):
        raise unknown("quantity", quantity, (*model.measures, *_DERIVED))
    details: dict[str, Any] = {"correction": correction, "statement": statement, "place": place}
    return identity(id, model, quantity, formula, cases=cases, **details)


def _text(side: Any) -> str:
    if isinstance(side, sympy.Basic) and not side.is_Matrix:
        return notation.text(side)
    return "the given formula" if callable(side) or hasattr(side, "cols") else str(side)


def _equation(*sides: Any) -> str:
    shown = [sympy.Symbol(side) if isinstance(side, str) else side for side in sides]
    if not all(isinstance(side, sympy.Basic | sympy.MatrixBase) for side in shown):
        return ""
    return " = ".join(notation.latex(side, exactly=True) for side in shown)


def _resolved(side: Any, model: QBD, insist: bool = True) -> Any:
    if callable(side) and not isinstance(side, sympy.Basic):
        return _resolved(side(model), model) if insist else None
    if isinstance(side, str):
        if side in model.measures:
            return model.measures[side]
        if side not in _DERIVED:
            raise unknown("quantity", side, (*model.measures, *_DERIVED))
        if not insist and not model._family.sizes <= model._values.keys():
            return None
        return getattr(model, side)() if side in ("A1", "A2") else getattr(model, side)
    if exact.is_table(side):
        rows = side.tolist() if hasattr(side, "tolist") else side
        rows = rows if exact.is_table(rows[0]) else [rows]
        return sympy.Matrix([[exact.expression(k, "an entry") for k in row] for row in rows])
    return exact.expression(side, "a side of the claim")


def compare(model: QBD, left: Any, right: Any, cases: Sequence[Case]) -> Finding:
    members = [model.subs(case) for case in cases]
    pairs = [(_resolved(left, member), _resolved(right, member)) for member in members]
    if any(side.has(Reward) for pair in pairs for side in pair):
        return _numerically(members, pairs, left if isinstance(left, str) else "")
    return by_algebra(
        (member, _with_values(pair[0], member), _with_values(pair[1], member))
        for member, pair in zip(members, pairs, strict=True)
    )


def _with_values(side: Any, model: QBD) -> Any:
    if hasattr(side, "cols"):
        return sympy.Matrix(side).applyfunc(lambda entry: _with_values(entry, model))
    # Symbols are matched by name, whatever assumptions they were made with.
    side = side.xreplace({k: sympy.Symbol(k.name) for k in side.free_symbols if k.is_Symbol})
    return substitute(side, model._values).doit()


def by_algebra(comparisons: Iterable[tuple[QBD, Any, Any]]) -> Finding:
    """Each comparison is a model, and two explicit expressions or matrices that belong to it."""
    scopes, unproved = [], False
    for model, derived, printed in comparisons:
        sides = [list(side) if hasattr(side, "cols") else [side] for side in (derived, printed)]
        numbers = {k: v for k, v in model.parameters.items() if not symbols_in(v)}
        scopes.append(as_assignments(numbers))
        if len(sides[0]) != len(sides[1]):
            sizes = f"the left side has {len(sides[0])} entries and the right {len(sides[1])}."
            return Finding(Verdict.REFUTED, sizes, counterexample=numbers)
        for index, (left, right) in enumerate(zip(*sides, strict=True)):
            if left == right or sympy.expand(sympy.numer(sympy.together(left - right))) == 0:
                continue
            for point, values in _differences(left, right):
                entry = f"entry {divmod(index, derived.cols)}: " if len(sides[0]) > 1 else ""
                summary = f"{entry}the left side is {values[0]} and the right {values[1]}."
                return Finding(Verdict.REFUTED, summary, counterexample=numbers | point)
            unproved |= sympy.simplify(sympy.posify(left - right)[0]) != 0
    if unproved:
        return Finding(
            Verdict.UNDECIDED, "algebra does not settle it, and no counterexample is known."
        )
    scope = "; ".join(dict.fromkeys(filter(None, scopes)))
    return Finding(
        Verdict.PROVED, "for all values of the symbols" + (f", at {scope}." if scope else ".")
    )


def _differences(left: Any, right: Any) -> Iterator[tuple[dict[str, Any], list[str]]]:
    """Points at which the sides differ. Values in (0, 1) suit rates and probabilities alike."""
    symbols = sorted((left - right).free_symbols | left.free_symbols, key=str)
    for attempt in range(4):
        point = {k: sympy.Rational(1 + attempt % 2, 2 + attempt + j) for j, k in enumerate(symbols)}
        values = [side.xreplace(point).evalf(60) for side in (left, right)]
        if all(k.is_real for k in values) and abs(values[0] - values[1]) > 1e-40 * (
            1 + abs(values[0])
        ):
            exact_point = {str(k): exact.number(value, str(k)) for k, value in point.items()}
            yield exact_point, [f"{sympy.Float(value, 10)}" for value in values]


def _enclosures(model: QBD, sides: Sequence[Any]) -> list[Any]:
    """Proved balls around both sides."""
    rewards = sympy.ordered(set().union(*(side.atoms(Reward) for side in sides)))
    names = {reward: f"#{k}" for k, reward in enumerate(rewards)}
    solution = solve(model.with_measures({k: r for r, k in names.items()}), DIGITS, certify=True)
    with FLINT.working(_BITS):
        rates = workings_of(solution).planner.rates(FLINT.matrices(_BITS))
        values, found = rates.values | workings_of(solution).enclosures, []
        for side in sides:
            outer = _with_values(
                side.xreplace({r: sympy.Symbol(k) for r, k in names.items()}), model
            )
            if missing := names_in(outer) - values.keys():
                raise ParameterError(f"the claim needs a number for {', '.join(sorted(missing))}.")
            found.append(FLINT.number(rates.call(lambdified(outer), values, "a side of the claim")))
        return found


def _numerically(members: Sequence[QBD], pairs: Sequence[Sequence[Any]], name: str) -> Finding:
    labels = (name, "the formula") if name else ("the left side", "the right side")
    rows, refuting, blurred = [["case", *labels, ""]], None, False
    for model, sides in zip(members, pairs, strict=True):
        left, right = _enclosures(model, sides)
        texts = [decimal.text(FLINT.middle(ball), 10) for ball in (left, right)]
        with FLINT.working(_BITS):
            differ = left < right or left > right
            scale = 1 if left == 0 or right == 0 else abs(left)
            close = abs(left - right) * 10**_AGREED <= scale
        blurred |= not (differ or close)
        rows.append([as_assignments(model.parameters), *texts, "differ" if differ else "agree"])
        if differ and refuting is None:
            refuting = (
                model.parameters,
                f"{labels[0]} is {texts[0]}, and {labels[1]} gives {texts[1]}.",
            )
    evidence = [Evidence(f"Both sides, from bounds proved to {DIGITS} digits", rows)]
    if refuting:
        return Finding(Verdict.REFUTED, refuting[1], counterexample=refuting[0], evidence=evidence)
    if blurred:
        return Finding(Verdict.UNDECIDED, "a side cancels too much to compare.", evidence=evidence)
    summary = (
        f"the sides agree to {_AGREED} digits in {len(members)} case{'s' * (len(members) > 1)}."
    )
    return Finding(Verdict.CONFIRMED, summary, evidence=evidence)
