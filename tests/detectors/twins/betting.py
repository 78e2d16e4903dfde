"""Each cue is built from its description, in double precision."""

from statistics import NormalDist

import numpy as np

from monitor.detectors.detector import FIRING, QUIET
from monitor.detectors.direction.cues import ALPHABETS, BETS
from monitor.stats.processes import autoregress
from monitor.ticks.returns import JUDGED


def prices(rng):
    return 100 * np.exp(autoregress(rng.standard_normal(2500), 0.5, 600, 900).cumsum() / 1000)


def cues_of(keys):
    """A row for each return and a column for each bet, with NaN where a word does not bet."""
    table = np.array([NormalDist().inv_cdf((rank + 0.5) / 129) for rank in range(129)])
    ranks = np.array([np.sum(np.r_[np.zeros(128), keys][t : t + 128] < key) for t, key in enumerate(keys)])
    is_ranked, up, big = np.arange(len(keys)) >= 128, keys > 0, (ranks < 32) | (ranks > 96)
    size = (np.abs(table[ranks]) - np.abs(table).mean()) / np.abs(table).std() * is_ranked
    factors = {"sign": 2.0 * up - 1, "score": table[ranks] * is_ranked, "size": size, "quartile": (2.0 * up - 1) * size}
    symbols = {"sign": up, "quartile": 2 * up + big}

    def cue(parts, only):
        if only is None:
            return np.prod([np.roll(factors[aspect], lag) for lag, aspect in parts], axis=0)
        matches = [np.roll(symbols[aspect], lag) == symbol for (lag, aspect), symbol in zip(parts, only, strict=True)]
        return np.where(np.all(matches, axis=0), 1, np.nan)

    return np.column_stack([cue(*bet.cue) for bet in BETS])


def twin(returns, setup):
    cues = cues_of(np.array([new.key for new in returns]))
    stakes, weights = np.array([(bet.stake, bet.weight) for bet in BETS]).T
    words = {cue: len(each.words) for each in ALPHABETS for cue in each.words}
    turns = np.array([words.get(bet.cue, 1) for bet in BETS])  # a bet is placed once in this many returns
    on_size = [{"size", "quartile" if bet.cue.only else ""} & {part.aspect for part in bet.cue.parts} for bet in BETS]
    handicaps = 0.0015 * np.array(on_size, bool)
    level, sums, variance, centre = QUIET, np.zeros((2, len(BETS))), 0, 0
    for t, new in enumerate(returns):
        total = 0
        if t >= 128:
            z = np.clip(new.value / variance**0.5, -3, 3) - centre
            centre += z * max(1 / 512, 1 / (t - 127))
            gains = np.clip(stakes * cues[t] * z, -0.8, 0.8) * [[1], [-1]]
            decay = 0.002 * (level == FIRING)
            kept = np.where(turns > 1, 1 - turns * (decay + handicaps), (1 - decay) * (1 - handicaps))
            sums = np.where(np.isnan(gains), sums, (sums + weights) * (1 + gains) * kept)
            total = sums.sum()
            sums *= min(1, 20 * max(setup.budget, 1e5) / total)
        variance += max(1 / 32, 1 / (t + 1)) * (min(new.value**2, 100 * variance or np.inf) - variance)
        if level == QUIET and new.flags & JUDGED and total > setup.budget:
            level = FIRING
        elif level == FIRING and total < min(setup.budget / 4, 1000):
            level, sums = QUIET, 0 * sums
        yield level, total
