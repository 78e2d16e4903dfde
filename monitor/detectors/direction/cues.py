"""The bets that detectors/direction/betting.py places: what each goes by, its stake, and its weight among them.

A cue is known before the return that is bet on. It is a product of the signs, sizes or normal scores of earlier
returns, or else 1 after one word of their signs or quartiles and 0 after any other.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from monitor.detectors.direction.patterns import Aspect, Part

LAGS = 20  # of scores
SIZE_LAGS = 10


class Cue(NamedTuple):
    parts: tuple[Part, ...]
    only: tuple[int, ...] | None = None  # one word of the parts' symbols; or else the cue is the parts' product

    @property
    def lag(self) -> int | None:
        """Give its lag, if it is a bet on an autocorrelation."""
        return self.parts[0].lag if len(self.parts) == 1 and self.parts[0].aspect == "score" else None


def _products_of_three() -> list[Cue]:
    """List every product of an aspect of each of the last three returns, with the last return's changing fastest."""
    aspects: tuple[Aspect | None, ...] = (None, "sign", "size", "score")
    cues = [
        Cue(tuple(Part(lag, aspect) for lag, aspect in zip((3, 2, 1), three, strict=True) if aspect))
        for three in product(aspects, repeat=3)
    ]
    cues[0] = Cue((Part(1, "quartile"),))  # the last sign times the last size, in place of the empty product
    return cues


_OF_THREE = _products_of_three()
_LATER_SCORES = [Cue((Part(lag, "score"),)) for lag in range(4, LAGS + 1)]
_LATER_SIZES = [Cue((Part(lag, "size"),)) for lag in range(4, SIZE_LAGS + 1)]
_OF_FOUR_SIGNS = [
    Cue((Part(4, "sign"), *(Part(lag, "sign") for lag, used in zip((3, 2, 1), three, strict=True) if used)))
    for three in product((0, 1), repeat=3)
]
PRODUCTS = _OF_THREE + _LATER_SCORES + _LATER_SIZES + _OF_FOUR_SIGNS
LATER_SCORES_AT = len(_OF_THREE)
LATER_SIZES_AT = LATER_SCORES_AT + len(_LATER_SCORES)
FOUR_SIGNS_AT = LATER_SIZES_AT + len(_LATER_SIZES)

# A stake is best for a correlation of about its own size. Every product has a low and a middle one, and only
# autocorrelations at short lags, which can be very strong, have a bold one too.
LOW_STAKE, MIDDLE_STAKE, BOLD_STAKE = 0.11, 0.22, 0.44
BOLD_LAGS = 8


class Alphabet(NamedTuple):
    aspect: Aspect
    length: int
    stake: float  # a rarer word needs a stronger effect to matter

    @property
    def words(self) -> list[Cue]:
        parts = tuple(Part(lag, self.aspect) for lag in range(self.length, 0, -1))
        return [Cue(parts, word) for word in product(range(2 if self.aspect == "sign" else 4), repeat=self.length)]


ALPHABETS = (
    Alphabet("sign", 2, 0.3),
    Alphabet("sign", 3, 0.4),
    Alphabet("sign", 4, 0.5),
    Alphabet("quartile", 1, 0.3),
    Alphabet("quartile", 2, 0.45),
    Alphabet("quartile", 3, 0.6),
)
_ALPHABET_WEIGHT = 0.012


def _weight(cue: Cue) -> float:
    """Weigh a cue. Lag 1 is by far the commonest finding, and halving a weight delays one by only a tenth."""
    if cue.lag:
        return {1: 0.56, 2: 0.06, 3: 0.03, 4: 0.02, 5: 0.02}.get(cue.lag, 0.004)
    return 0.005 if all(part.lag <= 2 for part in cue.parts) else 0.0018


class Bet(NamedTuple):
    cue: Cue
    stake: float
    weight: float  # that of the bet on a rise, and also that of the bet on a fall


def _bets() -> list[Bet]:
    """List the bets, with each cue's weight split among its stakes. The products' and alphabets' add up to 1."""
    scale = 1 / 2 / (sum(map(_weight, PRODUCTS)) + _ALPHABET_WEIGHT * len(ALPHABETS))
    bold = [Cue((Part(lag, "score"),)) for lag in range(1, BOLD_LAGS + 1)]
    return [
        *(Bet(cue, LOW_STAKE, _weight(cue) * (0.3 if cue in bold else 0.5) * scale) for cue in PRODUCTS),
        *(Bet(cue, MIDDLE_STAKE, _weight(cue) * 0.5 * scale) for cue in PRODUCTS),
        *(Bet(cue, BOLD_STAKE, _weight(cue) * 0.2 * scale) for cue in bold),
        # Only the word that has just occurred bets, so each has the weight of its whole alphabet.
        *(Bet(cue, each.stake, _ALPHABET_WEIGHT * scale) for each in ALPHABETS for cue in each.words),
    ]


BETS = _bets()
PRODUCT_BETS = 2 * len(PRODUCTS) + BOLD_LAGS  # these come first, and are placed on every return
WORD_COUNTS = np.array([len(each.words) for each in ALPHABETS])
WORDS_AT = PRODUCT_BETS + np.cumsum(WORD_COUNTS) - WORD_COUNTS
