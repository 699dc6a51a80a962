"""What a reward pays at the level K + t, phase by phase, as terms q(t) z^t."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import sympy

from qbdlab.numeric.arithmetic.base import Ball, Balls, OutOfReach
from qbdlab.numeric.arithmetic.digits import as_fraction, as_mpf
from qbdlab.numeric.methods.level_dependent.tail import repeating_rates
from qbdlab.numeric.methods.rates import Rates
from qbdlab.symbolic import DeclarationError, limits
from qbdlab.symbolic.aliases import Expr, Symbol
from qbdlab.symbolic.chain import Chain
from qbdlab.symbolic.compiling.exponentials import by_ratio
from qbdlab.symbolic.compiling.lambdified import lambdified
from qbdlab.symbolic.compiling.layout import state_text
from qbdlab.symbolic.compiling.polynomials import Quotient, as_quotient, positive_from, shifted
from qbdlab.symbolic.expressions import names_in
from qbdlab.symbolic.work import spend

_READING_STEPS = 2000  # SymPy's work to split one amount
_GROWTH_GRID = 2**24  # finer than any decay that a truncation could follow


class Summand(NamedTuple):
    """q(t) z^t in some phases. The coefficients of q are listed from the highest power."""

    phases: list[int]  # a phase is listed once for each move that pays this in it
    ratio: Expr  # z, exactly
    z: Ball
    numerator: list[Ball]
    denominator: list[Ball]  # with a leading 1
    past_poles: int  # the first t from which the denominator grows and is positive

    @property
    def degree(self) -> int:
        return len(self.numerator) - 1

    def majorant(self, start: int) -> list[Ball]:
        """The c_d with |q(start + t)| <= sum of c_d C(t, d). `start` must be past the poles."""
        least = shifted(self.denominator, start)[-1]
        return newton([abs(each) / least for each in shifted(self.numerator, start)])


def growth_of(balls: Balls, summands: Sequence[Summand]) -> Fraction:
    """A short number that is at least 1, and at least the size of each z."""
    ends = (abs(as_fraction(as_mpf(end))) for each in summands for end in balls.ends(each.z))
    return Fraction(math.ceil(max([Fraction(1), *ends]) * _GROWTH_GRID), _GROWTH_GRID)


def newton(coefficients: Sequence[Ball]) -> list[Ball]:
    """The forward differences of a polynomial at 0, which are its coefficients of C(t, d)."""
    found = [coefficients[0]]
    for each in coefficients[1:]:  # by Horner's rule: t C(t, d) = (d + 1) C(t, d + 1) + d C(t, d)
        pairs = enumerate(itertools.pairwise([*found, 0 * each]), 1)
        found = [each, *((lower + own) * d for d, (lower, own) in pairs)]
    return found


def in_balls(rates: Rates, number: Expr) -> Ball:
    """An exact number, or a formula in the load that `slack` has set."""
    if number.is_Rational:
        return rates.arithmetic.balls.number(Fraction(number.p, number.q))
    return rates.arithmetic.balls.number(rates.call(lambdified(number), rates.values, "it"))


def summands(
    rates: Rates, reward: int, amounts: Mapping[Expr, list[int]] | None = None
) -> list[list[Summand]]:
    """For each amount that the reward pays, or for those given in the form of `_amounts`.

    Refuses one without a value in a reached state.
    """
    chain, layout, found = rates.chain, rates.layout, []
    for amount, states in (_amounts(rates, reward) if amounts is None else amounts).items():
        phases = [state - layout.repeating_start for state in states]
        spend(_READING_STEPS)
        try:
            terms = _terms(amount, chain.compiled.level, layout.repeating_level)
            found.append([_summand(rates, phases, *each) for each in terms])
        except DeclarationError as fault:
            for state in (k for k in states if chain.reached[k]):
                raise DeclarationError(
                    f"{chain.compiled.rewards[reward]} is undefined at or above "
                    f"{state_text(layout.state(state))}: {fault}"
                ) from None
    return [each for each in found if each]


def _amounts(rates: Rates, reward: int) -> dict[Expr, list[int]]:
    """Per unit of time, with the states of level K from which on each is paid."""
    chain, found = rates.chain, dict[Expr, list[int]]()
    for (owner, rule), form in chain.layout.series.items():
        if owner != reward:
            continue
        if rates.load_roundings and chain.compiled.load in names_in(form.expr):
            raise OutOfReach("floats do not give the load closely enough")
        paid = zip(form.states.tolist(), _rates_of(chain, rule), strict=False)
        for (state, rate), amount in zip(paid, form.symbolic(chain.values), strict=True):
            if rate != 0:
                found.setdefault(rate * amount, []).append(state)
    return found


def _rates_of(chain: Chain, rule: int | None) -> Iterator[Expr]:
    """Of a rule's moves from level K on. Without a rule, an amount is paid at the rate 1."""
    if rule is None:
        return itertools.repeat(sympy.S.One)
    moves, rates = chain.layout.repeating_moves, repeating_rates(chain)
    return (rates.get(k, sympy.S.Zero) for k in moves[chain.layout.rule[moves] == rule].tolist())


@lru_cache(maxsize=4096)
def _terms(amount: Expr, level: Symbol, first: int) -> list[tuple[Expr, Quotient]]:
    terms = by_ratio(amount.xreplace({level: level + first}), level)
    if terms is None:
        raise OutOfReach(f"the form of {amount} depends on the load, which `slack` leaves open")
    if sympy.Tuple(*terms, *terms.values()).has(sympy.nan, sympy.zoo, sympy.I):
        raise DeclarationError("it divides by zero, or takes a root of a negative number.")
    quotients = ((ratio, as_quotient(factor, level)) for ratio, factor in terms.items())
    return [(ratio, each) for ratio, each in quotients if each and each.numerator != (0,)]


def _summand(rates: Rates, phases: list[int], ratio: Expr, quotient: Quotient) -> Summand:
    top, bottom = ([each / quotient.denominator[0] for each in part] for part in quotient)
    numerator, denominator = ([in_balls(rates, each) for each in part] for part in (top, bottom))
    past_poles = positive_from(denominator)
    limits.require("the level up to which a reward has poles", past_poles, limits.SIZE)
    spend(past_poles * len(bottom))
    for t in range(past_poles):
        if not abs(shifted(denominator, t)[-1]) > 0 and sympy.expand(shifted(bottom, t)[-1]) == 0:
            level = f"{rates.chain.compiled.level}={rates.layout.repeating_level + t}"
            raise DeclarationError(f"it divides by zero at {level}.")
    return Summand(phases, ratio, in_balls(rates, ratio), numerator, denominator, past_poles)
