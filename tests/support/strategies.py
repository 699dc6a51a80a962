"""Random sizes, rates and phase-type laws, all exact."""

from fractions import Fraction

from hypothesis import strategies as st

rates = st.integers(5, 80).map(lambda k: Fraction(k, 10))


@st.composite
def phase_type_laws(draw):
    """Each phase leads on to the next, and the last to the exit, so production always ends."""
    order = draw(st.integers(1, 3))
    T = []
    for j in range(order):
        row = [draw(st.integers(int(k == j + 1), 4)) * (k != j) for k in range(order)]
        row[j] = -sum(row) - draw(st.integers(int(j == order - 1), 5))
        T.append(row)
    weights = [draw(st.integers(int(j == 0), 3)) for j in range(order)]
    return {"T": T, "beta": [Fraction(weight, sum(weights)) for weight in weights]}


@st.composite
def settings(draw, exponential=False, c_below_s=False):
    """All of a model's parameters but the load."""
    c = draw(st.integers(1, 4))
    s = draw(st.integers(1, 3)) + c * c_below_s
    law = st.fixed_dictionaries({"eta": rates})
    return {
        "c": c,
        "s": s,
        "S": s + draw(st.integers(1, 3)),
        "mu": draw(rates),
        "delta": Fraction(draw(st.integers(1, 10)), 10),
        "gamma": draw(st.sampled_from([0, 1, Fraction(1, 10), Fraction(1, 2)])),
        **draw(law if exponential else law | phase_type_laws()),
    }
