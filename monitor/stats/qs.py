"""Quantile symbolization.

Ashtari Nezhad et al., "A Serial Independence Test by Kullback-Leibler via Quantile Symbolization".
"""

import math
from typing import Annotated, Any, Self

import numpy as np
from msgspec import Meta, structs

from monitor.core.arrays import Floats, Ints
from monitor.jit.compiled import kernel
from monitor.stats import tails
from monitor.stats.base import MAX_CELLS, SETTLED, SHORTEST, Test
from monitor.stats.divergence import power_divergence
from monitor.stats.samples import Samples

_SYMBOL_NAMES = {2: ("down", "up"), 3: ("down", "flat", "up")}


def suits(m: int, d: int, n: int) -> bool:
    """Tell whether n returns are enough for words of m symbols out of d, by section 4.2 and Table 2."""
    if n > 500:
        per_word = 5
    elif n > 50:
        per_word = 3 if d < 5 else 4
    else:
        per_word = 2 if d in (3, 4) else 3
    return bool(per_word * d**m <= n)


@kernel(nogil=True)
def _count_words(ranks: Ints, m: int, d: int, firsts: Ints) -> Ints:
    """Count each row's words, numbered in base d with the oldest symbol as the leading digit."""
    n, counts = ranks.shape[1], np.zeros((len(ranks), d**m), np.int32)
    symbols, words = np.empty(n, np.uint32), np.empty(n, np.uint32)
    for row in range(len(ranks)):
        own, found = ranks[row], counts[row]
        for t in range(n):  # floor(rank·d / n), in floats so that it is vectorised
            words[t] = symbols[t] = np.int32(own[t] * (d / n) + 0.5 / n)
        for place in range(1, m):
            later = symbols[place:]
            for t in range(len(later)):
                words[t] = np.uint32(words[t] * np.uint32(d)) + later[t]
        for first in firsts:
            found[words[first]] += 1
    return counts


class QuantileSymbols(Test, frozen=True, cache_hash=True):
    """Words of `m` symbols, each one of `d` quantile classes. Left at 0, they are chosen from n."""

    name = "qs"

    m: Annotated[int, Meta(ge=2)] = 0
    d: Annotated[int, Meta(ge=2, le=1000)] = 0
    overlap: bool = True
    power: Annotated[float, Meta(gt=-1, le=10)] = 0.0

    def __post_init__(self) -> None:
        m, d = self.m or 2, self.d or 2
        if m * math.log(d) > math.log(MAX_CELLS) + 1e-9:
            raise ValueError(f"d^m = {d}^{m} words is past the limit of {MAX_CELLS:,}")

    @property
    def looks_for(self) -> str:
        what = "ups and downs" if self.d == 2 else "return sizes and signs"
        return f"patterns of {what} that recur"

    @property
    def ignores_volatility(self) -> bool:
        return self.d == 2

    def for_size(self, n: int) -> Self:
        if self.m and self.d:
            return self
        # Words of three, as in the paper's application, in the finest alphabet that the rule allows.
        choices = [(m, d) for m in ([self.m] if self.m else [3, 2]) for d in ([self.d] if self.d else [5, 4, 3, 2])]
        fitting = (c for c in choices if suits(*c, n if self.overlap else n // c[0]) and c[1] ** c[0] <= MAX_CELLS)
        m, d = next(fitting, choices[-1])
        return structs.replace(self, m=m, d=d)

    @property
    def minimum(self) -> int:
        # The paper's own tables go down to half a return for each word, and the exact null holds there.
        words = self.d**self.m
        return int(max(SHORTEST, min(50, 3 * words), (words + 1) // 2 * self._stride))

    @property
    def span(self) -> int:
        return self.m

    @property
    def minimum_window(self) -> int:
        return int(max(self.minimum, self.d**self.m * self._stride))

    @property
    def _stride(self) -> int:
        return 1 if self.overlap else self.m

    def word_counts(self, samples: Samples) -> Ints:
        return _count_words(samples.ranks, self.m, self.d, samples.days.firsts(self.m, self._stride))

    def statistics(self, samples: Samples) -> Floats:
        return power_divergence(self.word_counts(samples), self.power)

    def inefficiency(self, statistics: Any, n: int) -> Any:
        """Give the paper's index, 1 − exp(−QS / 2K), of one statistic or many. Only Kullback-Leibler has one."""
        indexes = -np.expm1(statistics / (np.nan if self.power else -2 * self._words(n)))
        return indexes if indexes.ndim else float(indexes)

    def noise_floor(self, n: int) -> float:
        """Give the index's mean on IID returns. Words never occur equally often in a sample, so it is above 0.

        Each count is taken to be Poisson, which gives about 1 for each of the dᵐ cells, and more where they are thin.
        The quantiles then take away what they fix: d − 1 at each place of a word if words overlap, and the total.
        """
        cells = self.d**self.m
        mean = max(self._words(n), 1) / cells
        reach = 8 * math.sqrt(mean) + 10
        counts = np.arange(max(int(mean - reach), 1), mean + reach)
        chances = np.exp(counts * math.log(mean) - mean - [math.lgamma(count + 1) for count in counts])
        in_a_cell = 2 * chances @ (counts * np.log(counts / mean) - counts + mean) + 2 * math.exp(-mean) * mean
        fixed = 1 + (self.d - 1) * (self.m if self.overlap else 1)
        return float(self.inefficiency(cells * in_a_cell - fixed, n))

    def effect_fields(self, statistics: Floats, samples: Samples) -> dict[str, Floats]:
        if self.power:
            return {}
        # The length of an unbroken sample with as many words.
        n = (len(samples.days.firsts(self.m, self._stride)) - 1) * self._stride + self.m
        floors = np.full(len(samples), self.noise_floor(n))
        return {"inefficiency": self.inefficiency(statistics, n), "inefficiency_floor": floors}

    def _words(self, n: int) -> int:
        return (n - self.m) // self._stride + 1

    @property
    def settled_size(self) -> int:
        # Thin cells raise the statistic by about cells² / 6K, which must be small beside its spread of √(2·cells).
        return max(SETTLED, int(self.d ** (1.5 * self.m)) * self._stride)

    def asymptotic(self, statistics: Floats, n: int) -> Floats:
        m, d = self.m, self.d
        if not self.overlap:
            # Samples quantiles fix how often each symbol occurs, which takes d − 1 degrees of freedom.
            return tails.chi_square(statistics, d**m - d)
        j = np.arange(2.0, m + 1)
        return tails.weighted_chi_square(statistics, m - j + 1, (d - 1) ** 2 * d ** (j - 2))

    def cost(self, n: int) -> float:
        return float(6 + 0.002 * n * self.m + 0.005 * self.d**self.m)

    def spell(self, word: int) -> str:
        names = _SYMBOL_NAMES.get(self.d) or [f"q{symbol + 1}" for symbol in range(self.d)]
        return "-".join(names[word // self.d**place % self.d] for place in reversed(range(self.m)))

    def finding(self, sample: Samples) -> str:
        counts = self.word_counts(sample)[0]
        word = int(counts.argmax())
        return (
            f'the most over-represented word is "{self.spell(word)}", '
            f"seen {counts[word]} times against {counts.mean():.0f} expected"
        )
