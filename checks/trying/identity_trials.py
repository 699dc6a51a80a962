"""Both sides of an identity at one point, as balls around their true values."""

from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple, cast

import sympy
from flint import arb

from qbdlab.checks.kinds.sides import entries, free_symbols, shape
from qbdlab.checks.trying.enclosing import (
    MOST_DIGITS,
    Encloser,
    bits_for,
    differ,
    shown_apart,
    to_digits,
)
from qbdlab.checks.trying.floats import Blurred
from qbdlab.numeric import Solution, solve
from qbdlab.numeric.arithmetic import digits as decimal
from qbdlab.numeric.arithmetic.flint_balls import FLINT
from qbdlab.numeric.arithmetic.numbers import Real
from qbdlab.numeric.choice.planner import rates_of
from qbdlab.symbolic import QBD, ParameterError, limits
from qbdlab.symbolic.aliases import Expr, Formula
from qbdlab.symbolic.declaring.rewards import Reward
from qbdlab.symbolic.kernel.reading import Scope, key_of
from qbdlab.symbolic.kernel.statements import EntryOfR
from qbdlab.symbolic.model import binding_of, chain_of
from qbdlab.symbolic.reading.substitution import substitute

DIGITS = 30
AGREED_DIGITS = 20  # that two sides must be seen to share
_AGREED_WITH_FLOATS = 6  # a float's doubt grows where a formula cancels
_ROUGHLY_AGREED, _ROUGHLY_APART = 10, 4  # digits, for a number of unknown accuracy
_EXPLICIT_DIGITS = 300  # cheap where nothing is solved
_MOST_REWARDS = 2000


class Agreement(Enum):
    AGREE = auto()
    DIFFER = auto()
    UNCLEAR = auto()  # a side, or a float in it, cancels too much
    NEAR = auto()  # a number of unknown accuracy is a little off


class Compared(NamedTuple):
    agreement: Agreement
    left: str = ""
    right: str = ""
    entry: str = ""  # of a matrix
    with_floats: bool = False

    @property
    def doubt(self) -> str:
        if self.agreement is Agreement.NEAR:
            return (
                f"the sides are {self.left} and {self.right}. A number that a function returns has "
                "an unknown error, which may explain that. Write the side in Mean and Flow."
            )
        if self.with_floats:
            return "the rounding of a float may explain the difference. Write it as a fraction."
        return "a side cancels too much to compare."


def compared(
    model: QBD,
    left: Formula,
    right: Formula,
    scope: Scope,
    digits: int = DIGITS,
    is_rough: bool = False,
) -> Compared:
    """`scope` gives a number to every symbol. More digits are taken while it is unclear.

    With `is_rough`, a side is a number whose error is not known.
    """
    if shape(left) != shape(right):
        shown = (f"{rows} x {cols}" for rows, cols in (shape(left), shape(right)))
        return Compared(Agreement.DIFFER, next(shown), next(shown), "in shape")
    blurred = Blurred(sympy.Tuple(*entries(left), *entries(right)))
    both = _with_plain_rewards(blurred.formula, scope)
    longest = max((max(abs(k.p), k.q).bit_length() for k in both.atoms(sympy.Rational)), default=0)
    least = DIGITS if both.has(Reward) else _EXPLICIT_DIGITS
    digits = min(max(digits, least, longest // 3 + 10), MOST_DIGITS)
    while True:
        with FLINT.working(bits_for(digits)):
            balls = {k: blurred.around(k, v) for k, v in _solved(model, both, digits).items()}
            balls |= blurred.balls() | _load(model, both, digits)
            found = _judged(Encloser(balls, digits), both, scope, left, blurred.is_exact, is_rough)
            if found.agreement is Agreement.DIFFER and not blurred.is_exact:
                generous = Encloser(balls | blurred.balls(cancelled=True), digits)
                if (
                    _judged(generous, both, scope, left, False, is_rough).agreement
                    is not Agreement.DIFFER
                ):
                    return found._replace(agreement=Agreement.UNCLEAR)
        if found.agreement is not Agreement.UNCLEAR or 4 * digits > MOST_DIGITS:
            return found
        digits *= 4


def _judged(
    reader: Encloser, both: Formula, scope: Scope, left: Formula, exact: bool, is_rough: bool
) -> Compared:
    count, found = len(both) // 2, []
    for place, pair in enumerate(zip(both[:count], both[count:], strict=True)):
        values = [reader.value(side, scope) for side in pair]
        if missing := {
            k.name for k in free_symbols(_outside_rewards(values)) if not reader.knows(k)
        }:
            raise ParameterError(f"the claim needs a number for {', '.join(sorted(missing))}.")
        first, second = map(reader.real_ball, values)
        agreement = _agreement(first, second, AGREED_DIGITS if exact else _AGREED_WITH_FLOATS)
        if is_rough and agreement is Agreement.DIFFER:
            agreement = _rough_agreement(first, second)
        entry = f"entry {divmod(place, left.cols)}" if count > 1 else ""
        found.append(Compared(agreement, *shown_apart(first, second), entry, is_rough or not exact))
        if agreement is Agreement.DIFFER:
            return found[-1]
    return next((k for k in found if k.agreement is not Agreement.AGREE), found[0])


def _outside_rewards(values: Sequence[Expr]) -> Formula:
    both = sympy.Tuple(*values)
    return both.xreplace(dict.fromkeys(both.atoms(Reward), sympy.S.One))


def _agreement(left: arb, right: arb, digits: int) -> Agreement:
    if differ(left, right):
        return Agreement.DIFFER
    scale = 1 if left == 0 or right == 0 else abs(left)
    return Agreement.AGREE if abs(left - right) * 10**digits <= scale else Agreement.UNCLEAR


def _rough_agreement(left: arb, right: arb) -> Agreement:
    """A difference of two computed numbers has their error, so a small gap is never trusted."""
    gap, size = abs(left - right), abs(left).max(abs(right))
    if gap * 10**_ROUGHLY_AGREED <= size:
        return Agreement.AGREE
    return Agreement.DIFFER if gap * 10**_ROUGHLY_APART > size.max(1) else Agreement.NEAR


def _with_plain_rewards(node: Formula, scope: Scope) -> Formula:
    """With each sum of rewards written out, and numbers for the indices inside rewards."""
    if not node.has(Reward):
        return node
    if isinstance(node, Reward):
        dummies = {k: scope[k] for k in node.free_symbols if k in scope}
        return substitute(
            node.xreplace(dummies), {str(k): v for k, v in scope.items() if isinstance(k, str)}
        )
    if not isinstance(node, sympy.Sum | sympy.Product):
        return node.func(*(_with_plain_rewards(each, scope) for each in node.args))
    *inner, (index, *ends) = node.limits
    first, last = (Encloser({}, DIGITS).value(end, scope) for end in ends)
    if not (first.is_Integer and last.is_Integer):
        raise ParameterError("an endless sum of rewards must have terms such as f(j) P(n = j).")
    limits.require("the number of rewards in a sum", int(last - first), _MOST_REWARDS)
    term = node.func(node.function, *inner) if inner else node.function
    terms = (term.xreplace({index: sympy.Integer(k)}) for k in range(first, last + 1))
    combine = sympy.Add if isinstance(node, sympy.Sum) else sympy.Mul
    return combine(*(_with_plain_rewards(each, scope) for each in terms))


def _solved(model: QBD, formula: Formula, digits: int) -> dict[Reward, arb]:
    rewards = list(sympy.ordered(formula.atoms(Reward)))
    if not rewards:
        return {}
    names = {k: f"#{place}" for place, k in enumerate(rewards) if not isinstance(k, EntryOfR)}
    solution = solve(model.with_measures({v: k for k, v in names.items()}), digits, certify=True)
    return {
        k: _bounded(solution, k, names[k]) if k in names else _entry(solution, k) for k in rewards
    }


def _bounded(solution: Solution, reward: Reward, name: str) -> arb:
    if name not in (bounds := solution.bounds or {}):
        raise ParameterError(f"{reward} needs a number for each of its parameters.")
    low, high = (FLINT.from_raw(decimal.raw_of(end)) for end in bounds[name])
    return FLINT.union(low, high)


def _entry(solution: Solution, entry: Reward) -> arb:
    row, column = map(int, entry.args)
    number = cast(Real, solution.R[row, column])
    return to_digits(FLINT.from_raw(decimal.raw_of(number)), solution.digits)


def _load(model: QBD, formula: Formula, digits: int) -> dict[Expr, arb]:
    """The load, where `slack` sets it."""
    binding = binding_of(model)
    used = [k for k in free_symbols(formula) if key_of(k) == binding.compiled.load]
    if binding.slack is None or not used:
        return {}
    rates = rates_of(chain_of(model), FLINT.matrices(bits_for(digits)))
    return {symbol: FLINT.number(rates.values[symbol.name]) for symbol in used}
