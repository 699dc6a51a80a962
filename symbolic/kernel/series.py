"""Sums and products in a form in which algebra can compare them."""

from collections import defaultdict
from collections.abc import Callable

import sympy

from qbdlab.symbolic.aliases import Expr, Symbol
from qbdlab.symbolic.kernel.reading import Reader
from qbdlab.symbolic.kernel.solver import Unsettled

_LONGEST_WRITTEN_OUT = 200  # terms


def closed(expr: Expr, reader: Reader, decays: Callable[[Expr], bool]) -> Expr:
    """With each series in closed form, if it has one. None may be of negative length.

    `decays` says whether the powers of a ratio are sure to tend to 0.
    """

    def one(series: Expr) -> Expr:
        term, (*inner, (index, first, last)) = series.function, series.limits
        if inner:
            term = one(series.func(term, *inner))
        if (last - first).is_Integer and last - first < _LONGEST_WRITTEN_OUT:
            terms = (term.xreplace({index: first + k}) for k in range(last - first + 1))
            combine = sympy.Add if isinstance(series, sympy.Sum) else sympy.Mul
            return closed(combine(*terms), reader, decays)
        try:
            if isinstance(series, sympy.Product):
                return _product(term, index, first, last, reader)
            parts = sympy.Add.make_args(_spread(term, index))
            return sympy.Add(*(_sum(part, index, first, last, reader, decays) for part in parts))
        except Unsettled:
            return series

    return expr.replace(_is_series, one)


def _is_series(node: Expr) -> bool:
    return isinstance(node, sympy.Sum | sympy.Product)


def _spread(term: Expr, index: Symbol) -> Expr:
    """With products of sums multiplied out, where the sums hold the index."""
    if not term.has(index):
        return term
    if term.is_Add:
        return sympy.Add(*(_spread(each, index) for each in term.args))
    if term.is_Mul:
        factors = term.args
    elif term.is_Pow and term.base.is_Add and term.exp.is_Integer and term.exp > 0:
        factors = (term.base,) * int(term.exp)
    else:
        return term
    found = [sympy.S.One]
    for factor in factors:
        parts = sympy.Add.make_args(_spread(factor, index)) if factor.has(index) else [factor]
        found = [each * part for each in found for part in parts]
    return sympy.Add(*found)


def _sum(
    term: Expr,
    index: Symbol,
    first: Expr,
    last: Expr,
    reader: Reader,
    decays: Callable[[Expr], bool],
) -> Expr:
    constant, moving = term.as_independent(index, as_Add=False)
    ratio, polynomial = sympy.S.One, sympy.S.One
    for factor in sympy.Mul.make_args(moving):
        base, exponent = factor.as_base_exp()
        rest, along = sympy.expand(exponent).as_independent(index, as_Add=True)
        if factor.is_polynomial(index):
            polynomial *= factor
        elif not base.has(index) and not (along / index).has(index):
            ratio, constant = ratio * base ** (along / index), constant * base**rest
        else:
            constant, moving = term.as_independent(index, as_Add=False)
            return constant * sympy.Sum(moving, (index, first, last))
    if last.is_infinite and not decays(ratio):
        raise Unsettled(f"a series with the ratio {ratio} is not seen to converge.")
    if not last.is_infinite and _is_one(ratio, reader):
        return constant * sympy.summation(polynomial, (index, first, last))
    # Summation by parts: ratio**j * weight(j) has the term as its forward difference.
    weight, scale = sympy.S.Zero, 1 / (ratio - 1)
    while polynomial != 0:
        weight += scale * polynomial
        polynomial = sympy.expand(polynomial.xreplace({index: index + 1}) - polynomial)
        scale *= ratio / (1 - ratio)
    ends = [(-1, first)] if last.is_infinite else [(-1, first), (1, last + 1)]
    return constant * sum(sign * ratio**end * weight.xreplace({index: end}) for sign, end in ends)


def _is_one(ratio: Expr, reader: Reader) -> bool:
    """A ratio that moves with the rates counts as not 1: a finite sum is continuous in them."""
    gap = sympy.numer(sympy.together(ratio - 1))
    reals = [symbol for symbol in gap.free_symbols if not symbol.is_integer]
    polynomial = gap.as_poly(*reals) if reals else None
    if polynomial is not None and any(k.is_number and k != 0 for k in polynomial.coeffs()):
        return False
    return reader.compare(gap, "==")


def _product(term: Expr, index: Symbol, first: Expr, last: Expr, reader: Reader) -> Expr:
    if last.is_infinite:
        raise Unsettled("a product has no end.")
    found = sympy.S.One
    for factor in sympy.Mul.make_args(sympy.factor(term)):
        base, exponent = factor.as_base_exp()
        rest, moving = sympy.expand(base).as_independent(index, as_Add=True)
        slope = sympy.factor(moving / index)
        if not factor.has(index):
            found *= factor ** (last - first + 1)
        elif slope == 0 and exponent.is_polynomial(index):
            found *= base ** sympy.summation(exponent, (index, first, last))
        elif not exponent.is_Integer:
            found *= sympy.Product(factor, (index, first, last))
        elif not slope.has(index) and slope.is_nonzero:
            found *= _linear(slope, sympy.expand(rest / slope), first, last, reader) ** exponent
        else:
            found *= sympy.Product(base, (index, first, last)) ** exponent
    return found


def _linear(slope: Expr, offset: Expr, first: Expr, last: Expr, reader: Reader) -> Expr:
    """The product of slope (j + offset), by gamma functions of positive arguments."""
    low, high, count = first + offset, last + offset, last - first + 1
    if reader.compare(low, ">"):
        return slope**count * sympy.gamma(high + 1) / sympy.gamma(low)
    if reader.compare(high, "<"):
        return (-slope) ** count * sympy.gamma(1 - low) / sympy.gamma(-high)
    if offset.is_integer:
        return sympy.S.Zero
    raise Unsettled("the factors of a product change their sign.")


def aligned(expr: Expr) -> Expr:
    """Series of one term whose ends differ by whole numbers, as the shortest and the rest."""
    expr, index = expr.replace(_is_series, _renamed), _index(0)
    for upper in (True, False):
        groups = defaultdict(list)
        for series in expr.atoms(sympy.Sum, sympy.Product):
            (variable, first, last), *others = series.limits
            if variable == index and not others and not last.is_infinite:
                offset, end = (last if upper else -first).as_coeff_Add()
                groups[series.func, series.function, first if upper else last, end].append(
                    (offset, series)
                )
        replaced = {}
        for (kind, term, *_), members in groups.items():
            least, core = min(members, key=lambda member: member[0])
            _, first, last = core.limits[0]
            for offset, series in members:
                steps = range(1, int(offset - least) + 1)
                rest = (term.xreplace({index: last + k if upper else first - k}) for k in steps)
                replaced[series] = (sympy.Add if kind is sympy.Sum else sympy.Mul)(core, *rest)
        expr = expr.xreplace(replaced)
    return expr


def _index(depth: int) -> Symbol:
    return sympy.Symbol(f"#{depth}", integer=True)


def _renamed(series: Expr) -> Expr:
    """With its indices named by how deeply series nest inside it."""
    inner = series.function.atoms(sympy.Sum, sympy.Product)
    depth = len({index for each in inner for index in each.variables})
    return series.xreplace({old: _index(depth + k) for k, old in enumerate(series.variables)})
