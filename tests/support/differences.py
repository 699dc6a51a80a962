"""Difference quotients of a truncated chain at 80 digits. They share no code with the engine."""

from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
import sympy
from scipy.sparse import coo_array, csgraph

from qbdlab.symbolic.declaring.plain_reader import PlainReader, value_at
from qbdlab.symbolic.declaring.rewards import Reward

DIGITS = 80
STEP = Fraction(1, 10**30)


def _decimal(number):
    number = sympy.S(number)
    return Decimal(number.p) / number.q if number.is_Rational else Decimal(str(number.n(DIGITS)))


def _stationary(rates):
    """By GTH elimination on the one closed class. `rates` has a dict for each state."""
    sources, targets = np.array([(a, b) for a, row in enumerate(rates) for b in (a, *row)]).T
    graph = coo_array((np.ones(len(sources)), (sources, targets)))
    _, labels = csgraph.connected_components(graph, connection="strong")
    (closed,) = set(labels) - set(labels[sources][labels[sources] != labels[targets]])
    kept = np.flatnonzero(labels == closed).tolist()
    into = {state: {} for state in kept}
    for state in kept:
        for target in rates[state]:
            into[target][state] = None
    for last in kept[:0:-1]:
        onward = {target: rate for target, rate in rates[last].items() if target < last}
        into[last] = {k: rates[k][last] / sum(onward.values()) for k in into[last] if k < last}
        for source, share in into[last].items():
            for target, rate in onward.items():
                rates[source][target] = rates[source].get(target, 0) + share * rate
                into[target][source] = None
    pi = {kept[0]: Decimal(1)}
    for state in kept[1:]:
        pi[state] = sum(pi[source] * share for source, share in into[state].items())
    total = sum(pi.values())
    return {state: weight / total for state, weight in pi.items()}


def truncated_measures(declaration, values, top):
    reader = PlainReader(declaration, values)
    states = list(reader.states(0))
    if declaration.start is not None:
        states = [tuple(int(value_at(each, values)) for each in declaration.start.values())]
    numbers, jumps, rates = {state: index for index, state in enumerate(states)}, [], []
    with localcontext(prec=DIGITS):
        for state in states:
            jumps.append(reader.jumps(state))
            rates.append({})
            live = [jump for jump in jumps[-1] if jump.rate != 0]
            # A state that can only rise would be absorbing, so there the phase still changes.
            for jump in [jump for jump in live if jump.target[0] <= top] or live:
                reached = min(jump.target[0], top), *jump.target[1:]
                if (target := numbers.setdefault(reached, len(states))) == len(states):
                    states.append(reached)
                rates[-1][target] = rates[-1].get(target, 0) + _decimal(jump.rate)
        pi, means = _stationary(rates), {}
        for reward in sympy.Tuple(*declaration.measures.values()).atoms(Reward):
            mean = sum(
                p * _decimal(reader.earned(reward, states[k], jumps[k])) for k, p in pi.items()
            )
            means[reward] = sympy.Rational(Fraction(mean))
        return {
            name: Fraction(_decimal(value_at(formula.xreplace(means), values)))
            for name, formula in declaration.measures.items()
        }


def moved(values, parameter, step):
    """`parameter` is a name, or a table's name and indices, as in ("T", 1, 2)."""
    name, *indices = (parameter,) if isinstance(parameter, str) else parameter

    def changed(value, indices):
        if not indices:
            return value + step
        return tuple(
            changed(k, indices[1:]) if at == indices[0] else k for at, k in enumerate(value, 1)
        )

    return {**values, name: changed(values[name], indices)}


def quotients(declaration, values, parameters, top, step=STEP):
    """By parameter and measure. They are one-sided, and off by about the step."""
    here, found = truncated_measures(declaration, values, top), {}
    for parameter in parameters:
        there = truncated_measures(declaration, moved(values, parameter, step), top)
        text = parameter if isinstance(parameter, str) else f"{parameter[0]}{list(parameter[1:])}"
        found[text] = {name: (there[name] - here[name]) / step for name in here}
    return found
