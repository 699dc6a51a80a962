"""Exact stationary laws by the plain reader and SymPy's linear algebra: no derivation is used."""

import sympy
from sympy.polys.matrices import DomainMatrix

from qbdlab.symbolic.declaring.plain_reader import PlainReader
from qbdlab.symbolic.model import binding_of

HIGH = 60


def phase_process(model):
    """pi by phase, and the mean rates up and down, of a model whose rates are all rational."""
    binding = binding_of(model)
    reader = PlainReader(binding.compiled.source, binding.values)
    states = list(reader.states(HIGH))
    number = {tuple(state[1:]): k for k, state in enumerate(states)}
    generator = sympy.zeros(len(states))
    steps = {step: sympy.zeros(len(states), 1) for step in (1, 0, -1)}
    for row, state in enumerate(states):
        for jump in reader.jumps(state):
            generator[row, number[tuple(jump.target[1:])]] += jump.rate
            generator[row, row] -= jump.rate
            steps[jump.target[0] - HIGH][row] += jump.rate
    null = DomainMatrix.from_Matrix(generator.T).to_field().nullspace().to_Matrix()
    assert null.rows == 1
    pi = null / sum(null)
    return dict(zip(number, pi, strict=True)), (pi * steps[1])[0], (pi * steps[-1])[0]
