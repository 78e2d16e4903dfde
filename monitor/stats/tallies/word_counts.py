"""How often each word of `length` consecutive quantile symbols occurs."""

import numpy as np

from monitor.arrays import Ints
from monitor.compiled import kernel, long_kernel
from monitor.stats.tallies.base import Tally


@long_kernel
def count_words(symbols: Ints, length: int, base: int, stride: int) -> Ints:
    counts = np.zeros(base**length, np.int32)
    for first in range(0, len(symbols) - length + 1, stride):
        word = 0
        for j in range(length):
            word = word * base + symbols[np.uint32(first + j)]
        counts[np.uint32(word)] += 1
    return counts


@kernel
def _update(counts: Ints, ring: Ints, moves: Ints, start: int, n: int, length: int, base: int) -> None:
    mask = len(ring) - 1

    def word_at(first: int) -> int:
        word = 0
        for j in range(length):
            word = word * base + ring[(first + j) & mask]
        return word

    for k in range(len(moves)):
        index, symbol = moves[k, 0], moves[k, 1]
        if index == start + n:
            counts[word_at(start)] -= 1
            ring[index & mask] = symbol
            counts[word_at(index - length + 1)] += 1
            start += 1
        else:
            change = symbol - ring[index & mask]
            for first in range(index - length + 1, index + 1):
                if start <= first <= start + n - length:
                    word = word_at(first)
                    counts[word] -= 1
                    counts[word + change] += 1
                change *= base
            ring[index & mask] = symbol


class WordCounts(Tally, frozen=True, cache_hash=True):
    """Words overlap, and are numbered in base d with the oldest symbol as the leading digit."""

    length: int

    def count(self, levels: Ints, start: int) -> Ints:
        return count_words(levels, self.length, len(self.cuts) + 1, 1)

    def update(self, counts: Ints, ring: Ints, moves: Ints, start: int, n: int) -> None:
        _update(counts, ring, moves, start, n, self.length, len(self.cuts) + 1)
