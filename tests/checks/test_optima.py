"""The claim `optimum`, and tables of rho and times, against textbook formulas."""

from fractions import Fraction
from math import factorial, log

import pytest
from sympy import Eq, Min, Rational, sqrt, symbols

from qbdlab.checks import audit, driver, optimum, printed_table, trend
from qbdlab.symbolic import QBD, Declaration, Flow, Mean, ParameterError, Probability, Transition
from support.queues import queue

n, b, c, N, K, lam, mu = symbols("n b c N K lam mu")
N_POLICY = QBD(
    Declaration(
        "N-policy",
        level=n,
        phases={b: (0, 1)},
        start={n: 0, b: 0},
        transitions=[
            Transition("arrival", lam, {n: n + 1}, when=Eq(b, 1) | (n < N - 1)),
            Transition("start", lam, {n: n + 1, b: 1}, when=Eq(b, 0) & (n >= N - 1)),
            Transition("service", mu, {n: n - 1}, when=Eq(b, 1) & (n > 1)),
            Transition("stop", mu, {n: 0, b: 0}, when=Eq(b, 1) & Eq(n, 1)),
        ],
        measures={"cost": Mean(n) + K * Flow("start")},
    ),
    lam=1,
    mu=2,
    K=16,
)  # its cost is 1 + (N - 1) / 2 + K / (2 N)
MMC = queue(lam, Min(n, c) * mu, load=lam, measures={"P_wait": Probability(n >= c)}).subs(mu=1)
CUSTOMERS = {"arrival": "in", "departure": "out", "in_service": Min(n, c)}


def erlang_c(servers, load=3):
    waiting = Fraction(load**servers, factorial(servers)) / (1 - Fraction(load, servers))
    return waiting / (waiting + sum(Fraction(load**k, factorial(k)) for k in range(servers)))


def found(claim):
    return audit([claim])[claim.id].finding


def best_n(at, K=16, **more):
    return found(optimum("best", N_POLICY.subs(K=K), "cost", {"N": "2..6"}, {"N": at}, **more))


def test_the_n_policy():
    assert best_n(4).verdict == "confirmed"
    wrong = best_n(2)
    assert wrong.verdict == "refuted"
    assert wrong.summary == "cost is 5.500000000 at N=2, and 4.500000000 at N=4."
    assert wrong.counterexample == {"lam": 1, "mu": 2, "K": 16, "N": 4}
    assert [best_n(at, maximize=True).verdict for at in (2, 6)] == ["confirmed", "refuted"]


@pytest.mark.parametrize(
    ("right", "wrong"),
    [("4.67", "4.66"), ("5", "5.0"), (14 / 3, 4.66666667), (Rational(14, 3), sqrt(21.7777777))],
)
def test_the_value(right, wrong):
    bound = "E_N <= 2"  # which N = 3 meets exactly
    assert best_n(3, value=right, subject_to=bound).verdict == "confirmed"
    off = best_n(3, value=wrong, subject_to=bound)
    assert (off.verdict, off.summary[:26]) == ("refuted", "at N=3, cost is 4.66666666")


def test_a_tie_holds_and_the_least_error_breaks_it():
    tie = best_n(3, K=12)
    assert (tie.verdict, "ties with N=4" in tie.summary) == ("confirmed", True)
    for error in (Fraction(1, 10**25), Fraction(1, 10**400)):
        assert best_n(3, K=12 + error).verdict == "refuted"
        assert "ties" not in best_n(4, K=12 + error).summary


def fewest(at, bound, **more):
    model = MMC.subs(lam=3)
    return found(optimum("c", model, c, {"c": "3..7"}, {"c": at}, subject_to=bound, **more))


def test_constraints():
    verdicts = [fewest(at, f"P_wait <= {erlang_c(5)}").verdict for at in (3, 4, 5, 6)]
    assert verdicts == ["refuted", "refuted", "confirmed", "refuted"]
    assert "breaks P_wait <" in fewest(5, f"P_wait < {erlang_c(5)}").summary
    assert fewest(4, "rho <= 0.75").verdict == "confirmed"
    assert fewest(4, "rho < 0.75").verdict == "refuted"
    timed = fewest(5, "wait_mean <= 0.12", **CUSTOMERS)
    assert erlang_c(5) / 2 < 0.12 < erlang_c(4)
    assert (timed.verdict, "no proved bounds" in timed.summary) == ("confirmed", True)


def test_what_cannot_be_told_or_solved_is_undecided():
    for at in (5, 6):
        assert fewest(at, f"wait_mean <= {erlang_c(5) / 2}", **CUSTOMERS).verdict == "undecided"
    undefined = Mean(n) / (N - 5) ** 2
    claim = optimum("best", N_POLICY, undefined, {"N": [1, 4, 5]}, {"N": 1})
    assert (found(claim).verdict, found(claim).summary[:7]) == ("undecided", "at N=5:")


def test_a_search_that_is_cut_short_confirms_nothing(monkeypatch):
    for steps in (10**3, 10**4, 2 * 10**4):
        monkeypatch.setattr(driver, "_SEARCH_STEPS", steps)
        assert best_n(4).verdict == "undecided"


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"at": {"N": 9}}, "not among its values"),
        ({"at": {"K": 1}}, "one value for each of N"),
        ({"at": 4}, "one value for each of N"),
        ({"at": {"N": 4}, "value": "9/2"}, "a decimal"),
        ({"at": {"N": 4}, "subject_to": "wait_mean < 1"}, "in_service"),
    ],
)
def test_bad_arguments(more, cause):
    with pytest.raises(ParameterError, match=cause):
        optimum("best", N_POLICY, "cost", {"N": "2..6"}, **more)


def table(*rows):
    return found(printed_table("table", MMC, rows, **CUSTOMERS))


def test_a_table_of_rho_and_times():
    row = {
        "rho": "0.60",
        "wait_mean": f"{float(erlang_c(5)) / 2:.6f}",
        "sojourn_mean": f"{float(erlang_c(5)) / 2 + 1:.3f}",
        "wait_q0.9": f"{log(erlang_c(5) / 0.1) / 2:.4f}",
    }
    settings = {"c": 5, "lam": 3}
    assert table(settings | row, {"c": 2, "lam": 3, "rho": "1.5"}).verdict == "confirmed"
    for name, text in row.items():
        wrong = table(settings | row | {name: text[:-1] + str((int(text[-1]) + 1) % 10)})
        assert [cell.measure for cell in wrong.cells if not cell.agrees] == [name]
    too_long = f"{float(erlang_c(5)) / 2:.14f}"
    assert table(settings | {"wait_mean": too_long}).verdict == "undecided"


def test_a_time_halfway_between_two_printed_numbers():
    rows = ({"c": 1, "lam": 0.2, "wait_mean": text} for text in ("0.2", "0.3", "0.4"))
    assert [cell.agrees for cell in table(*rows).cells] == [True, True, False]


def test_rho_sets_a_load_that_nothing_else_does():
    rows = ({"c": 1, "rho": "0.8", "E_N": text} for text in ("4.00", "4.01"))
    assert [cell.agrees for cell in table(*rows).cells] == [True, False]


def test_a_trend_as_a_table_would_show_it():
    def verdict(shape, values, decimals, K=12):
        model = N_POLICY.subs(K=K)
        return found(trend("t", model, "cost", N, shape, values, decimals=decimals)).verdict

    assert verdict("decreasing, then increasing", range(2, 7), 4) == "confirmed"
    assert verdict("increasing, then decreasing", range(2, 7), 4) == "refuted"
    assert verdict("decreasing", [2, 3, 4], 4) == "confirmed"  # 4.5, 4, 4
    assert verdict("decreasing", [3, 4], 4) == "undecided"
    # At this K the last step is from 3.9998333 to 3.999875.
    assert [verdict("decreasing", [2, 3, 4], k, "11.999") for k in (3, 4)] == [
        "confirmed",
        "refuted",
    ]
    assert verdict("decreasing", [2, 3, 4], 30, 12 - Fraction(1, 10**25)) == "refuted"
