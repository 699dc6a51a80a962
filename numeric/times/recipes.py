"""What cycles and customers' times both require of a model and of their arguments."""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from qbdlab.numeric.times.engine import Stationary
from qbdlab.numeric.times.moves import Moves
from qbdlab.symbolic import QBD, ParameterError
from qbdlab.symbolic.aliases import Mask
from qbdlab.symbolic.errors import quoted, unknown
from qbdlab.symbolic.model import binding_of, chain_of

Names: TypeAlias = str | Iterable[str]

_MEANS = "solve gives mean times as measures, such as Mean(n) / Flow(arrival) by Little's law."


def transitions(model: QBD, given: Names, argument: str) -> tuple[str, ...]:
    """The checked names in an argument that is one name or several."""
    known = binding_of(model).compiled.transitions
    names = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    for name in names:
        if not isinstance(name, str):
            raise ParameterError(
                f"{argument} takes the name of a transition, or several, not {quoted(name)}. "
                "For a condition, declare the moves that meet it as a transition of their own. "
                f"Known: {', '.join(known)}."
            )
        if name not in known:
            raise unknown("transition", name, known)
    return names


def stationary_chain(model: QBD, time: str, tolerance: float) -> Stationary:
    chain = chain_of(model)
    if chain.caveat is not None:
        raise ParameterError(
            f"{time} needs a Markov chain, which {chain.caveat.cause} does not give."
        )
    if chain.compiled.discrete:
        raise ParameterError(
            f"{time} is found for continuous time only, and this model has discrete time. {_MEANS}"
        )
    if chain.is_level_dependent:
        raise ParameterError(
            f"{time} needs rates that stop depending on the level, or a finite queue. {_MEANS}"
        )
    return Stationary(chain, tolerance)


def are_named(stationary: Stationary, moves: Moves, names: tuple[str, ...]) -> Mask:
    """For each of some moves of the chain, whether its transition has one of the names."""
    layout = stationary.layout
    named = [k for k, rule in enumerate(layout.moves) if rule.name in names]
    return np.isin(layout.rule[moves.origin], named)
