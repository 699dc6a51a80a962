"""The ways to prove that the first half of some formulas equals the second."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from qbdlab.checks.proving.attempts import Attempt, vanishing
from qbdlab.checks.proving.domain import Domain
from qbdlab.checks.proving.rewards import Derived, earned
from qbdlab.symbolic.aliases import Expr
from qbdlab.symbolic.declaring.rewards import Reward
from qbdlab.symbolic.kernel.cases import Case
from qbdlab.symbolic.kernel.reading import Scope


def by_formulas(domain: Domain, both: Sequence[Expr]) -> Attempt:
    """Each reward is replaced by the formula that the model derives for it."""
    return _attempt(domain, both, Derived(domain).value)


def state_by_state(domain: Domain, both: Sequence[Expr]) -> Attempt:
    """Means of amounts that are equal in every state are equal, whatever the law may be."""
    dynamics = domain.dynamics

    def amount(case: Case, reward: Reward, scope: Scope) -> Expr:
        return earned(dynamics, case, reward, dynamics.state, scope)

    return _attempt(replace(domain.with_states(), stability=None), both, amount)


def _attempt(
    domain: Domain, both: Sequence[Expr], read: Callable[[Case, Reward, Scope], Expr]
) -> Attempt:
    count = len(both) // 2

    def differences(case: Case) -> Iterator[Expr]:
        case.read_reward = partial(read, case)
        for left, right in zip(both[:count], both[count:], strict=True):
            yield case.value(left, domain.scope) - case.value(right, domain.scope)

    return Attempt(domain, vanishing(differences))
