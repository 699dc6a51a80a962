"""Means, probabilities and flows as formulas, for a proof."""

from functools import cached_property

import sympy

from qbdlab.checks.proving.domain import Domain
from qbdlab.checks.proving.dynamics import Dynamics, Place, Rule
from qbdlab.symbolic.aliases import Expr, Formula, State
from qbdlab.symbolic.declaring.rewards import Reward, TransitionReward
from qbdlab.symbolic.expressions import names_in
from qbdlab.symbolic.kernel.cases import Case
from qbdlab.symbolic.kernel.reading import Reader, Scope, key_of
from qbdlab.symbolic.kernel.solver import Unsettled
from qbdlab.symbolic.model import formulas_of
from qbdlab.symbolic.reading.substitution import substitute

_LARGEST_POWERED = 4  # the order of a matrix whose n-th power is sought in closed form


class EntryOfR(Reward):
    """R[row, column]. Like a reward, it is known only once the model is solved."""

    def _sympystr(self, printer: sympy.StrPrinter) -> str:
        return f"R[{self.args[0]}, {self.args[1]}]"

    _latex = _sympystr


def earned(dynamics: Dynamics, reader: Reader, reward: Reward, state: Place, scope: Scope) -> Expr:
    """What a reward earns per unit of time in one state."""
    others = {key: value for key, value in scope.items() if key not in dynamics.variables}
    if not isinstance(reward, TransitionReward):
        return reader.value(reward.amount, {**dynamics.at(state), **others})

    def weight(rule: Rule, at: Scope) -> Expr | int:
        named = rule.name in reward.transitions
        return reader.value(reward.amount, {**others, **at}) if named else 0

    return dynamics.outflow(reader, state, weight)


def is_linear(formula: Formula) -> bool:
    """Whether no reward multiplies another, so that the formula is itself a mean."""
    if formula.has(EntryOfR):
        return False
    if isinstance(formula, Reward) or not formula.has(Reward):
        return True
    holding = [each for each in formula.args if each.has(Reward)]
    if isinstance(formula, sympy.Add | sympy.Tuple):
        return all(map(is_linear, holding))
    return formula.is_Mul and len(holding) == 1 and is_linear(holding[0])


class Derived:
    """The rewards of a model whose sizes are given, from its law in closed form."""

    def __init__(self, domain: Domain) -> None:
        self._domain, self._model = domain, domain.model
        self._formulas: dict[Reward, Expr] = {}

    def value(self, case: Case, reward: Reward, scope: Scope) -> Expr:
        symbols, variables = self._domain.symbols, self._model.variables
        if isinstance(reward, EntryOfR):
            return case.value(formulas_of(self._model).law.R[reward.args], symbols)
        inside = {key_of(k) for k in reward.free_symbols if k.is_Symbol}.difference(variables)
        fixed = all(
            key not in self._domain.indices and scope.get(key) == self._domain.scope.get(key)
            for key in inside
        )
        level = self._domain.dynamics.level.name
        geometric = any(level in names_in(k.exp) for k in reward.amount.atoms(sympy.Pow))
        if fixed and not geometric:
            if reward not in self._formulas:
                self._formulas[reward] = self._model.derive(reward)
            return case.value(self._formulas[reward], symbols)
        return self._summed(case, reward, scope)

    def _summed(self, case: Case, reward: Reward, scope: Scope) -> Expr:
        """Over all states, for a reward such as P(n = j) with an index, or the mean of z**n."""
        law, dynamics, symbols = (
            formulas_of(self._model).law,
            self._domain.dynamics,
            self._domain.symbols,
        )
        top, steps, tail, case.decaying = self._tail

        def on_level(level: Expr, phases: list[State], row: list[Expr], known: Scope) -> Expr:
            found = sympy.S.Zero
            for phase, chance in zip(phases, row, strict=True):
                state = (level, *padded(phase, len(dynamics.phases)))
                if chance != 0 and (amount := earned(dynamics, case, reward, state, scope)) != 0:
                    found += amount * case.value(chance, known)
            return found

        low = [
            on_level(sympy.Integer(k), self._model.phases(k), law.level(k), symbols)
            for k in range(top)
        ]
        if not any(tail):
            return sympy.Add(*low)
        phases = self._model.phases(top)
        high = case.total(
            lambda level: on_level(level, phases, tail, {**symbols, steps: level - top}),
            sympy.Integer(top),
            sympy.oo,
        )
        return sympy.Add(*low, high)

    @cached_property
    def _tail(self) -> tuple[int, Expr, list[Expr], list[Expr]]:
        """A level, a symbol k, the probabilities k levels above it, and their ratios of decay."""
        law, steps = formulas_of(self._model).law, sympy.Dummy("k", integer=True, nonnegative=True)
        top, step = law.top + 1, law.step
        row = sympy.Matrix([law.level(top)])
        ratio = law.ratio
        if (
            ratio is None
            and (step * step - step.trace() * step).applyfunc(sympy.cancel).is_zero_matrix
        ):
            ratio = sympy.factor(step.trace())  # as for a matrix of rank one
        if ratio is not None:
            tail, ratios = row * ratio**steps if ratio != 0 else 0 * row, [ratio]
        elif step.rows <= _LARGEST_POWERED and (step.is_upper or step.is_lower):
            tail, ratios = row * step**steps, list(step.diagonal())
        else:
            raise Unsettled("the powers of R have no closed form here.")
        return top, steps, list(tail), [substitute(k, self._domain.symbols) for k in ratios]


def padded(label: State, length: int) -> Place:
    """The values of the phase variables. A label leaves out only zeros at its end."""
    return tuple(map(sympy.Integer, (*label, *[0] * (length - len(label)))))
