"""The derivatives of a chain's rates and rewards by one parameter, and where there are none."""

import copy
import itertools
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from qbdlab.numeric.arithmetic.base import BallArray, OutOfReach
from qbdlab.numeric.derivatives.duals import Dual, Duals, Kink, slope_of, value_of
from qbdlab.numeric.methods.rates import Rates
from qbdlab.symbolic import DeclarationError, ParameterError
from qbdlab.symbolic.aliases import Expr, Formula, Mask
from qbdlab.symbolic.compiling.lambdified import lambdified
from qbdlab.symbolic.compiling.layout import state_text
from qbdlab.symbolic.compiling.on_states import distinct_points
from qbdlab.symbolic.compiling.terms import Term
from qbdlab.symbolic.declaring.declaration import Declaration
from qbdlab.symbolic.declaring.transition import Transition
from qbdlab.symbolic.directions import VARIABLE, Direction
from qbdlab.symbolic.expressions import names_in
from qbdlab.symbolic.reading.substitution import substitute
from qbdlab.symbolic.references import symbols_in
from qbdlab.symbolic.work import spend

_POINT_STEPS = 30  # of work for one value of a formula, with its slope


class NoDerivative(DeclarationError):
    """There is none at this point, or none that can be vouched for."""

    def __init__(self, direction: Direction, reason: str) -> None:
        super().__init__(f"no derivative by {direction.name} can be given here: {reason}.")


class Slopes:
    """`rates` are in balls. Only the states marked in `met` count, which are those up to level K
    that recur, there or in the same phase higher up."""

    def __init__(self, rates: Rates, direction: Direction, met: Mask) -> None:
        self.rates, self.direction, self.met = rates, direction, met
        self._duals, chain = Duals(rates.arithmetic.balls), rates.chain
        self.values = dict(rates.values)
        if direction.at is None:
            at = rates.values[str(chain.compiled.load)]
        else:
            at = rates.call(lambdified(sympy.S(direction.at)), {}, "a parameter")
        speed = 1
        if direction.name == "slack" and chain.slack is not None:
            speed = rates.reals.multiply(at, 1 / (chain.slack - 1))
        self.variable = self.values[VARIABLE.name] = Dual(at, speed)
        for name, formula in direction.moving.items():
            if isinstance(formula, tuple):
                table = self.values[name] = copy.copy(rates.values[name])
                table.entries = self._seeded(name, table.entries, formula)
            else:
                self.values[name] = self._seeded(name, rates.values[name], formula)

    def _seeded(self, name: str, value: Any, formula: Any) -> Any:
        if isinstance(formula, tuple):
            return tuple(self._seeded(name, *each) for each in zip(value, formula, strict=True))
        if not symbols_in(formula):
            return value
        return Dual(value, slope_of(self.of(formula, {}, f"the value of {name}")))

    def moves_with(self, formula: Formula) -> bool:
        return not names_in(formula).isdisjoint(self.direction.moving)

    def of(self, formula: Formula, point: Mapping[str, Any], owner: str) -> Any:
        """A formula's value at a point: a `Dual` if it moves with the parameter."""
        spend(_POINT_STEPS)
        try:
            return lambdified(formula)(self._duals, {**self.values, **point})
        except Kink:
            state = {k: value for k, value in point.items() if isinstance(value, int)}
            place = f" at {state_text(state)}" if state else ""
            raise NoDerivative(self.direction, f"{owner} has a kink or a jump{place}") from None
        except ZeroDivisionError:
            raise DeclarationError(f"{owner} is undefined: it divides by zero.") from None

    def _at(self, formula: Formula, point: Mapping[str, int], owner: str) -> Any:
        """As in `Rates`, SymPy settles the ties and floors that balls cannot."""
        try:
            return self.of(formula, point, owner)
        except (OutOfReach, ParameterError):
            values = {**self.rates.chain.values, **self.direction.moving, **point}
            return self.of(substitute(formula, values), point, owner)

    def _on_states(self, term: Term, owner: str, counted: Mask) -> BallArray:
        found, kept = np.zeros(len(term.states), dtype=object), counted[term.states]
        if self.moves_with(term.expr) and kept.any():
            points, which = term.only(kept).distinct(tuple(sorted(names_in(term.expr))))
            values = (self._at(term.expr, point, owner) for point in points)
            found[kept] = np.fromiter(values, object, len(points))[which]
        return found

    def _duals_of(self, term: Term, owner: str) -> BallArray:
        """A term needs no value where the chain never gets."""
        try:
            return self._on_states(term, owner, self.met)
        except (DeclarationError, ParameterError):
            reached = self.rates.chain.reached[: len(self.met)]
            return self._on_states(term, owner, self.met & reached)

    def _slopes(self, duals: BallArray) -> BallArray:
        return self.rates.arithmetic.array([slope_of(each) for each in duals])

    def evaluate(self, term: Term, owner: str) -> BallArray:
        """A term's slope at each of its states."""
        return self._slopes(self._duals_of(term, owner))

    @cached_property
    def _rate_duals(self) -> BallArray:
        self._require_the_same_moves()
        rules = self.rates.layout.moves
        return np.concatenate([self._duals_of(k.rate, f"the rate of {k.name!r}") for k in rules])

    @cached_property
    def moves(self) -> BallArray:
        """The slope of each move's rate."""
        return self._slopes(self._rate_duals)

    @cached_property
    def opening(self) -> Mask:
        """The moves whose rate is 0 here, but need not be so nearby."""
        moving = np.array([isinstance(each, Dual) for each in self._rate_duals], dtype=bool)
        return np.asarray(moving & ~self.rates.nonzero)

    def refuse_opening(self, moves: Mask, consequence: str) -> None:
        if (found := moves & self.opening).any():
            move = self.rates.layout.move_text(int(found.argmax()))
            raise NoDerivative(self.direction, f"{move} has the rate 0, and {consequence}")

    def _points(self, rule: Transition, formula: Formula) -> Iterator[dict[str, int]]:
        layout, values = self.rates.layout, self.rates.chain.values
        columns = {
            name: column[: len(self.met)][self.met] for name, column in layout.columns.items()
        }
        states, _ = distinct_points(columns, sorted(names_in(formula)), int(self.met.sum()))
        ends = ((int(substitute(k, values)) for k in each) for each in rule.over.values())
        ranges = [range(first, last + 1) for first, last in ends]
        for state, indices in itertools.product(states, itertools.product(*ranges)):
            yield state | {k.name: index for k, index in zip(rule.over, indices, strict=True)}

    def _require_the_same_moves(self) -> None:
        """Moves that the layout does not list must not appear as the parameter changes."""
        layout, source = self.rates.layout, self.rates.chain.compiled.source
        if not isinstance(source, Declaration):
            return
        if self.moves_with(source.structure[:2]):
            raise NoDerivative(self.direction, "it decides which states there are")
        is_pruned = not layout.shape.keys().isdisjoint(self.direction.moving)
        for rule in source.transitions:
            owner = f"transition {rule.name!r}"
            if self.moves_with(rule.when):
                for point in self._points(rule, rule.when):
                    self._at(rule.when, point, f"the guard of {owner}")
            if layout.reached is not None and is_pruned and self.moves_with(rule.rate):
                rate = sympy.Piecewise((rule.rate, rule.when), (0, True))
                for point in self._points(rule, rate):
                    found = self._at(rate, point, f"the rate of {rule.name!r}")
                    if isinstance(found, Dual) and value_of(found) == 0:
                        reason = f"the rate of {owner} just runs out at {state_text(point)}"
                        raise NoDerivative(self.direction, reason)

    def in_the_tail(self) -> Iterator[tuple[str, Expr, Expr]]:
        """The rules whose formula keeps the level: each name, rate and slope from level K on."""
        chain, layout, level = self.rates.chain, self.rates.layout, self.rates.chain.compiled.level
        values = {**chain.values, **self.direction.moving}
        at = self.direction.at
        if at is None:  # it is enough to know the branch that the load takes
            at = float(self.variable.value)
        for moves in layout.moves:
            if moves.tail is not None and self.moves_with(moves.tail):
                states = moves.rate.states
                term = moves.rate.only((states >= layout.repeating_start) & self.met[states])
                phases = {k: column for k, column in term.columns.items() if k != level.name}
                for rate in set(Term(moves.tail, term.states, phases, {}).symbolic(values)):
                    real = sympy.Symbol(VARIABLE.name, real=True)
                    slope = rate.xreplace({VARIABLE: real}).diff(real)
                    point = {real.name: at}
                    yield moves.name, substitute(rate, point), substitute(slope, point)
