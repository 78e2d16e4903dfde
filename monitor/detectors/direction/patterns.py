"""What can predict the next return: an earlier return, or a word of the signs and sizes of several.

Each can say since when it has held in a symbol's past, how strong it is, and how it has done since.
"""

import math
from itertools import product
from typing import Literal, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from monitor.core.arrays import Floats, Ints
from monitor.detectors.estimate import estimate
from monitor.stats.samples import Samples

Aspect = Literal["score", "sign", "size", "quartile"]

_NAMES: dict[Aspect, tuple[str, ...]] = {
    "score": ("down", "up"),
    "sign": ("down", "up"),
    "size": ("small", "big"),
    "quartile": ("small down", "big down", "small up", "big up"),
}
_QUARTILE = 0.6745  # the normal score beyond which a return is big
_FEWEST_CASES = 10
_LOCAL = 61


class Part(NamedTuple):
    lag: int
    aspect: Aspect


def standard_scores(sample: Samples) -> Floats:
    """Give normal scores with mean 0 and variance 1. Zeros get 0, or a still price would seem to have momentum."""
    scores, moves = np.zeros(sample.n), sample.values[0] != 0
    if moves.any():
        scores[moves] = sample.scores("normal")[0, moves] - sample.scores("normal")[0, moves].mean()
    return np.asarray(scores / (scores.std() or 1))


def _steady_scores(sample: Samples) -> Floats:
    """Divide the scores by their local spread, so that a volatile stretch weighs no more than a calm one."""
    scores = standard_scores(sample)
    around = np.ones(min(_LOCAL, sample.n))
    local = np.convolve(scores**2, around, "same") / np.convolve(np.ones(sample.n), around, "same")
    return np.asarray(scores / np.sqrt(local + 0.01))


def _symbols(sample: Samples, aspect: Aspect) -> Ints:
    up, big = sample.keys[0] > 0, np.abs(sample.scores("normal")[0]) > _QUARTILE
    return np.array(2 * up + big if aspect == "quartile" else big if aspect == "size" else up, np.int64)


class Lag(msgspec.Struct, frozen=True, tag=True):
    """Autocorrelation."""

    lag: int

    def tally(self, sample: Samples, count: int) -> tuple[float, float]:
        """Sum the numerator and denominator of the autocorrelation over the last `count` returns."""
        scores = standard_scores(sample)
        later = scores[max(sample.n - count, self.lag) :]
        earlier = scores[sample.n - len(later) - self.lag : sample.n - self.lag]
        return float(later @ earlier), float(later @ later + earlier @ earlier) / 2

    def since_change(self, sample: Samples, before: float, change: float) -> int:
        """Estimate how many returns ago it left `before` by at least `change`, as the median of a posterior."""
        scores = _steady_scores(sample)[::-1]
        departures = (scores[: -self.lag] * scores[self.lag :] - before).cumsum()
        sizes, lengths = change * np.array([[1], [1.5], [2], [3]]), np.arange(1, len(departures) + 1)
        logs = sizes * departures - sizes**2 * lengths / 2
        weights = np.exp(logs - logs.max()).sum(axis=0).cumsum()
        return int(np.searchsorted(weights, weights[-1] / 2)) + 1

    def describe(self, ratio: float) -> str:
        return f"autocorrelation at lag {self.lag} was {ratio:+z.2f}"


class Word(msgspec.Struct, frozen=True, tag=True):
    """Symbols at some lags, and the direction that follows them."""

    parts: tuple[Part, ...]
    symbols: tuple[int, ...]
    rises: bool

    def occurs(self, sample: Samples) -> NDArray[np.bool_]:
        """Say, for each return, whether the word comes just before it."""
        found = np.ones(sample.n, bool)
        for (lag, aspect), symbol in zip(self.parts, self.symbols, strict=True):
            found[:lag] = False
            found[lag:] &= _symbols(sample, aspect)[:-lag] == symbol
        return found

    def tally(self, sample: Samples, count: int) -> tuple[float, float]:
        """Count the moves that follow the word in the last `count` returns: those that go its way, and all."""
        after = sample.values[0, -count:][self.occurs(sample)[-count:]]
        return float(np.sum(after > 0 if self.rises else after < 0)), float(np.count_nonzero(after))

    def spell(self) -> str:
        """Write the word out, with its oldest move first."""
        names = {lag: _NAMES[aspect][symbol] for (lag, aspect), symbol in zip(self.parts, self.symbols, strict=True)}
        if len(names) == 1:
            ((lag, name),) = names.items()
            move = f"a {name} move" if name in _NAMES["size"] else f"a {name}" if " " in name else name
            return move if lag == 1 else f"{move} {lag} returns earlier"
        return "-".join(names.get(lag, "any") for lag in range(max(names), 0, -1))

    @property
    def way(self) -> str:
        return "up" if self.rises else "down"

    def describe(self, ratio: float) -> str:
        return f"{self.way} followed {self.spell()} {ratio:.0%} of the time"


Probe = Lag | Word


class Pattern(NamedTuple):
    """How a probe has done lately, allowing for its having been picked because it did well."""

    probe: Probe
    strength: float  # the autocorrelation, or the share of moves that go the word's way
    interval: tuple[float, float] | None
    length: int
    has_start: bool
    usual: float = 0.0  # the strength that it would have by chance


def lag_pattern(sample: Samples, lag: int, sign: int) -> Pattern:
    scores = _steady_scores(sample)
    found = estimate(sign * scores[:-lag], scores[lag:])
    low, high = sorted((sign * found.low, sign * found.high))
    return Pattern(
        Lag(lag), sign * found.median, (low, high), found.length + lag * (not found.has_start), found.has_start
    )


def strongest_lag(sample: Samples, lags: int = 10) -> tuple[int, int, float]:
    """Find the lag whose products stand out most over any final stretch, with their sign, and their z there."""
    scores, lags = standard_scores(sample)[::-1], min(lags, sample.n // 4)
    span = sample.n - lags
    products = scores[:span] * np.lib.stride_tricks.sliding_window_view(scores[1:], span)[:lags]
    z = (products.cumsum(axis=1) / np.sqrt(np.square(products).cumsum(axis=1) + 1e-9))[:, min(20, span) - 1 :]
    lag, place = divmod(int(np.abs(z).argmax()), z.shape[1])
    return lag + 1, 1 if z[lag, place] > 0 else -1, float(abs(z[lag, place]))


def word_pattern(sample: Samples, parts: tuple[Part, ...], only: tuple[int, ...] | None, sign: int) -> Pattern:
    """Find the word that best explains a winning bet, which was on `only` one word or on the parts' product."""
    choices = [only] if only else list(product(*(range(len(_NAMES[part.aspect])) for part in parts)))
    words, cue = [], np.zeros(sample.n)
    for symbols in choices:
        # A quartile in a product stands for the sign times the size.
        positive = [
            s in (0, 3) if part.aspect == "quartile" else s == 1 for part, s in zip(parts, symbols, strict=True)
        ]
        way = sign if only else sign * (-1) ** positive.count(False)
        words.append(Word(parts, symbols, way > 0))
        cue[words[-1].occurs(sample)] = way
    found = estimate(cue / (math.sqrt(np.mean(cue**2)) or 1), _steady_scores(sample))

    moves = sample.values[0, -found.length :]
    usual = int(np.sum(moves > 0)) / (int(np.count_nonzero(moves)) or 1)
    hits, cases = np.array([word.tally(sample, found.length) for word in words]).T
    bases = np.array([usual if word.rises else 1 - usual for word in words])
    excess, cases = (hits - bases * cases), np.maximum(cases, _FEWEST_CASES)
    best = int((excess / np.sqrt(cases)).argmax())
    # The best word is credited with what it has beyond the others only where that is more than luck would give it.
    pooled = excess.sum() / cases.sum()
    beyond = excess[best] / cases[best] - pooled
    beyond *= max(0.0, 1 - 1 / (cases[best] * beyond**2)) if beyond else 0.0
    share = bases[best] + (pooled + beyond) * found.shrinkage
    return Pattern(words[best], float(share), None, found.length, found.has_start, float(bases[best]))
