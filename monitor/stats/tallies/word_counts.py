"""How often each word of `length` consecutive quantile symbols occurs."""

from typing import NamedTuple

import numpy as np

from monitor.core.arrays import Ints
from monitor.jit.compiled import inlined_step, long_kernel
from monitor.stats.tallies.base import Indexes, RankCounter


@long_kernel
def count_words(symbols: Ints, length: int, base: int, stride: int) -> Ints:
    counts = np.zeros((len(symbols), base**length), np.int32)
    for row in range(len(symbols)):
        for first in range(0, symbols.shape[1] - length + 1, stride):
            word = 0
            for j in range(length):
                word = word * base + symbols[row, np.uint32(first + j)]
            counts[row, np.uint32(word)] += 1
    return counts


class _Words(NamedTuple):
    length: int
    base: int


@inlined_step
def _word_at(ring: Ints, first: int, words: _Words) -> int:
    word = 0
    for j in range(words.length):
        word = word * words.base + ring[np.uint64((first + j) & (len(ring) - 1))]
    return word


@inlined_step
def _move(counts: Ints, ring: Ints, window: Indexes, index: int, symbol: int, words: _Words) -> None:
    place = index & (len(ring) - 1)
    if index == window.end:
        ring[place] = symbol
        counts[_word_at(ring, window.start, words)] -= 1
        counts[_word_at(ring, index - words.length + 1, words)] += 1
        return
    change = symbol - ring[place]
    for first in range(index - words.length + 1, index + 1):
        if window.start <= first <= window.end - words.length:
            word = _word_at(ring, first, words)
            counts[word] -= 1
            counts[word + change] += 1
        change *= words.base
    ring[place] = symbol


class WordCounts(RankCounter, frozen=True, cache_hash=True):
    """Words overlap, and are numbered in base d with the oldest symbol as the leading digit."""

    length: int
    move = _move

    @property
    def settings(self) -> _Words:
        return _Words(self.length, len(self.cuts) + 1)

    def cells(self, n: int) -> int:
        return int((len(self.cuts) + 1) ** self.length)

    def count(self, levels: Ints, starts: Ints) -> Ints:
        return count_words(levels, self.length, len(self.cuts) + 1, 1)
