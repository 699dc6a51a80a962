"""What Python and SymPy decide before qbdlab sees it."""

import pickle
import warnings

import pytest
import sympy
from pytest import approx
from sympy import Derivative, Eq, Piecewise, symbols

from qbdlab import (
    QBD,
    Declaration,
    DeclarationError,
    Flow,
    MarkovianArrivals,
    Mean,
    PhaseType,
    Probability,
    Servers,
    Transition,
    solve,
)

n, k, x, lam = symbols("n k x lam")
RULES = [Transition("in", lam, {n: n + 1}), Transition("out", 2, {n: n - 1}, when=n > 0)]
MM1 = QBD(Declaration("M/M/1", level=n, transitions=RULES), lam=1)
SOURCE = MarkovianArrivals(k, [[-1]], [[1]])
SERVER = Servers(x, PhaseType([1], [[-2]]), busy=sympy.Min(n, 1), most=1)
TAKE_A_CONDITION = {
    "when": lambda when: Transition("in", 1, {n: n + 1}, when=when),
    "where": lambda when: Declaration("m", level=n, transitions=RULES, where=when),
    "assume": lambda when: Declaration("m", level=n, transitions=RULES, assume=when),
    "Probability": Probability,
    "arrivals": lambda when: SOURCE.arrivals("in", {n: n + 1}, when=when),
    "completions": lambda when: SERVER.completions("out", {n: n - 1}, when=when),
}


@pytest.mark.parametrize("place", TAKE_A_CONDITION)
def test_pythons_comparisons_get_advice(place):
    with pytest.warns(UserWarning, match="Eq.*Ne") as caught:
        TAKE_A_CONDITION[place](k != 0)
    assert [each.filename for each in caught] == [__file__]
    with pytest.raises(DeclarationError, match=r"Eq.*Ne"):
        TAKE_A_CONDITION[place](k == 0)


def test_true_still_means_always_and_omitting_it_is_silent():
    with pytest.warns(UserWarning):
        rule = Transition("in", lam, {n: n + 1}, when=True)
    assert repr(rule) == repr(RULES[0])
    with warnings.catch_warnings(action="error"):
        rules = [*SOURCE.arrivals("in", {n: n + 1}), *SERVER.completions("out", {n: n - 1})]
        phases = SOURCE.phases | SERVER.phases
        Declaration("m", level=n, phases=phases, transitions=SERVER.starting(rules))


def test_false_inside_a_conjunction_gets_advice():
    rule = Transition("never", 1, {n: n + 1}, when=(n > 0) & (k == 1))
    with pytest.warns(UserWarning, match="Eq.*=="):
        Declaration("m", level=n, transitions=[*RULES, rule])


@pytest.mark.parametrize("folded", [k == 0, k != 0, Piecewise((1, k == 0))], ids=str)
def test_a_folded_comparison_is_no_number(folded):
    for make in (
        Mean,
        lambda weight: Flow("in", weight=weight),
        lambda rate: Transition("in", rate, {n: n + 1}),
        lambda target: Transition("in", 1, {k: target}),
    ):
        with pytest.raises(DeclarationError, match=r"Eq.*Ne"):
            make(folded)


def test_a_condition_is_not_averaged():
    with pytest.raises(DeclarationError, match="Probability"):
        Mean(n > 0)


@pytest.mark.parametrize("measure", [Mean(n), Probability(Eq(n, 0)), Flow("in", weight=lam)])
def test_a_measure_is_no_constant(measure):
    found = measure.diff(lam)
    assert found == sympy.diff(measure, lam) == Derivative(measure, lam)
    assert found == found.doit() == sympy.simplify(found) == pickle.loads(pickle.dumps(found))
    assert found.diff(x) == Derivative(measure, lam, x)
    assert (lam * measure).diff(lam) == measure + lam * found
    with pytest.raises(DeclarationError, match="second or higher Derivative"):
        solve(MM1.with_measures({"curvature": found.diff(lam)}))


def test_inner_averages_are_multiplied_out():
    """The level is geometric with ratio 1/2, and arrivals see its stationary distribution."""
    centred = n - Mean(n)
    expected = {
        Mean(centred**2): 2,
        Mean(centred**3): 6,
        Mean((centred**2 - Mean(centred**2)) ** 2): 38 - 4,
        Mean(Piecewise((centred, n > 0), (0, True))): 0.5,
        Flow("in", weight=lam * centred**2 + Probability(n > 0)): 2.5,
    }
    found = solve(MM1.with_measures({str(k): each for k, each in enumerate(expected)})).measures
    assert [found[str(k)] for k in range(5)] == approx(list(expected.values()))


def test_other_inner_averages_are_refused():
    for make in (lambda: Probability(n > Mean(n)), lambda: Mean(abs(n - Mean(n)))):
        with pytest.raises(DeclarationError, match="one average inside another"):
            make()
