"""Many generated claims, true and false: python tests/benchmarks/verdicts.py [SEEDS [FIRST]]."""

import random
import sys
import time
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from qbdlab.checks import audit
from support.generated_claims import MAKERS

RIGHT = {"true": ("proved",), "false": ("refuted",)}  # any other verdict is listed


def main(seeds=100, first=0):
    for make in MAKERS:
        counts, slowest = Counter(), (0, first)
        for seed in range(first, first + seeds):
            for claim in make(random.Random(seed)):
                start = time.process_time()
                (result,) = audit([claim])
                slowest = max(slowest, (round(time.process_time() - start, 1), seed))
                counts[f"{claim.id} and {result.verdict}"] += 1
                if result.verdict not in RIGHT[claim.id]:
                    print(f"{make.__name__}, seed {seed}: {claim.statement}", flush=True)
                    print(f"  {claim.id}, but {result.verdict}: {result.finding.summary}")
        print(
            f"{make.__name__}: {dict(sorted(counts.items()))}; slowest (s, seed) {slowest}",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
