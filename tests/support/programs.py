"""The text of programs as users write them."""

HEAD = """\
from sympy import *
from qbdlab import *

n, k, c, lam, mu = symbols("n k c lam mu")
"""
MMC = f"""{HEAD}
queue = Declaration(
    "M/M/c",
    level=n,
    transitions=[
        Transition("in", lam, {{n: n + 1}}),
        Transition("out", Min(n, c) * mu, {{n: n - 1}}, when=n > 0),
    ],
    measures={{"P_wait": Probability(n >= c), "cost": 2 * c + 3 * Mean(n)}},
    load=lam,
)
"""
# No worker can import this class by name.
OWN_TYPES = f"""{MMC}
class Shop(QBD):
    def __init__(self):
        super().__init__(queue, c=1, mu=3)

model = Shop()
"""
