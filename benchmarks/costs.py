"""Whether each test's declared `cost`, which sizes its simulations, is near the time that a draw takes.

python -m benchmarks.costs
"""

import sys
import timeit

import numpy as np

from benchmarks.markdown import table
from monitor.stats import TESTS
from monitor.stats.base import WildTest
from monitor.stats.samples import Samples
from tests.stats.test_every_test import VARIANTS, parsed

SHORT, LONG, DRAWS = 2000, 64_000, 32
MOST_ERROR = 30  # times, either way
MOST_GROWTH = 250  # from the short sample to the long, where a quadratic test would take 1,024 times as long


def microseconds(test, n):
    """For one draw among others, as a null makes them."""
    rng = np.random.default_rng(n)
    x, signs = rng.random((DRAWS, n)), rng.choice([-1.0, 1.0], (DRAWS, n))
    resample = test.resampler(Samples.one(x[0])) if isinstance(test, WildTest) else None

    def draw():
        return (
            resample(lambda errors: errors * signs[:, : len(errors)])
            if resample
            else test.statistics(Samples(x, x, [0] * DRAWS))
        )

    return 1e6 * min(timeit.repeat(draw, number=1, repeat=3)) / DRAWS


def main():
    rows, wrong = [], []
    for text in [*TESTS, *VARIANTS]:
        test = parsed(text)
        declared, taken = test.cost(SHORT), microseconds(test, SHORT)
        growth = None if test.size_refusal(10**7) else microseconds(test, LONG) / taken
        rows.append([text, f"{declared:.0f}", f"{taken:.0f}", f"{growth:.0f}×" if growth else "it has a maximum"])
        if not declared / MOST_ERROR < taken < declared * MOST_ERROR or (growth and growth > MOST_GROWTH):
            wrong.append(text)
    print(table(["test", f"µs declared for {SHORT:,} returns", "µs taken", f"for {LONG:,}"], rows))
    if wrong:
        sys.exit(f"the cost is not as declared, or a maximum is wanted: {', '.join(wrong)}")


if __name__ == "__main__":
    main()
