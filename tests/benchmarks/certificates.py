"""The time to write and to check a certificate: python tests/benchmarks/certificates.py.

Writing includes the solve, and checking the reading of the JSON.
"""

import json
import time

import numpy as np
from threadpoolctl import threadpool_limits

from qbdlab import QBD, ProductionInventory, solve
from qbdlab.numeric.certificates import checker

TABLE_1 = ProductionInventory(c=5, s=12, S=35, mu=7, delta=0.8, gamma=0.1, eta=2.6)
down, first, local, up = np.random.default_rng(0).random((4, 57, 57))
MODELS = {
    "Table 1, λ = 3": TABLE_1.subs(lam=3),
    "Table 1, slack 0.1": TABLE_1.subs(slack="0.1"),
    "Table 1, slack 1e-30": TABLE_1.subs(slack="1e-30"),
    "Table 1, slack 1e-100": TABLE_1.subs(slack="1e-100"),
    "dense random blocks": QBD.from_blocks(
        down=[1.2 * down], local=[first, local], up=[up], diagonal="rebuild"
    ),
    "Table 1, λ = 3, S = 106": TABLE_1.subs(lam=3, S=106),
}

if __name__ == "__main__":
    print("| model | order | places | MB | write, s | check, s |\n" + "| --- " * 6 + "|")
    with threadpool_limits(1):
        for name, model in MODELS.items():
            begun = time.process_time()
            text = json.dumps(solve(model).certificate())
            written = time.process_time()
            checker.check(certificate := json.loads(text))
            size = f"{model.order} | {certificate['witness']['places']} | {len(text) / 1e6:.1f}"
            times = f"{written - begun:.1f} | {time.process_time() - written:.1f}"
            print(f"| {name} | {size} | {times} |", flush=True)
