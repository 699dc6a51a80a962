"""Vectors and matrices as people hold them."""

from fractions import Fraction

import mpmath
import numpy as np
import pandas
import pytest
import scipy.sparse
import sympy

from qbdlab.symbolic import LimitError, ParameterError, ProductionInventory
from qbdlab.symbolic.reading import exact

pytestmark = pytest.mark.filterwarnings("ignore:the matrix subclass")

MATRICES = [
    np.array,
    np.matrix,
    pandas.DataFrame,
    scipy.sparse.csr_matrix,
    scipy.sparse.coo_array,
    scipy.sparse.dok_array,
    sympy.Matrix,
    sympy.ImmutableMatrix,
    sympy.SparseMatrix,
    sympy.Array,
    mpmath.matrix,
]
VECTORS = [*MATRICES[:4], pandas.Series, pandas.Index, pandas.array, sympy.Matrix, mpmath.matrix]


@pytest.mark.parametrize("kind", MATRICES)
def test_a_matrix(kind):
    model = ProductionInventory(T=kind([[-4, 1.5], [0, -3]]), beta=[1, 0])
    assert model.parameters["T"] == ((-4, Fraction(3, 2)), (0, -3))


@pytest.mark.parametrize("kind", VECTORS)
def test_a_vector(kind):
    model = ProductionInventory(beta=kind([0.25, 0.75]), rates=kind([1, 2, 3]))
    assert model.parameters == {"rates": (1, 2, 3), "beta": (Fraction(1, 4), Fraction(3, 4))}


def test_each_column_of_a_frame_keeps_its_type():
    frame = pandas.DataFrame({"a": [2**60 + 1], "b": np.float32([0.1]), "c": ["1/3"]})
    assert exact.parameter(frame, "T") == ((2**60 + 1, Fraction(1, 10), Fraction(1, 3)),)


def test_a_series_is_read_by_position():
    assert exact.parameter(pandas.Series([5, 6], index=[1, 0]), "rates") == (5, 6)


@pytest.mark.parametrize(
    ("table", "error", "cause"),
    [
        (pandas.DataFrame(np.eye(2), ["a", "b"], ["b", "a"]), ParameterError, "different orders"),
        (pandas.Series([1, None], dtype="Int64"), ParameterError, "finite number"),
        (np.ma.masked_equal([1, 2], 2), ParameterError, "masked"),
        (scipy.sparse.coo_array((10**6, 10**6)), LimitError, "entries of T"),
    ],
)
def test_refusals(table, error, cause):
    with pytest.raises(error, match=cause):
        exact.parameter(table, "T")


def test_a_formula_may_hold_a_number_of_any_length():
    assert exact.written(sympy.Symbol("x") / 10**4400) == "x/1" + "0" * 4400
