"""The interface of a statistical test. The fields of a subclass are the arguments of its spec."""

from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar, Literal, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from monitor.core.arrays import Floats
from monitor.stats.effects import EFFECT_FIELDS, Effects, autocorrelations
from monitor.stats.samples import Samples, arrange

TestedFamily = Literal["direction", "dependence"]
FAMILIES: tuple[TestedFamily, ...] = ("direction", "dependence")

# What a statistic reads, which settles how its finite-sample null is drawn:
#   ranks    a uniform permutation, the same for every distribution
#   signs    fair coin tosses
#   uniform  independent uniforms
#   values   no common null: only the sample itself can be permuted, or given random signs
Basis = Literal["ranks", "signs", "uniform", "values"]
Scores = Literal["raw", "normal"]
Redraw = Callable[[Floats], Floats]  # from one series of errors to rows of random versions, the same at each call
Resampler = Callable[[Redraw], Floats]  # gives the evidence in each of those rows

SHORTEST = 20
MAX_LAG = 1000
MAX_CELLS = 1_000_000
SETTLED = 1000  # returns, from which the null of a simple statistic of ranks is close to its limit


class Test(msgspec.Struct, frozen=True, cache_hash=True):
    name: ClassVar[str]
    limit_from: ClassVar[int] = 0  # the size from which `asymptotic` is near enough to stand in for shuffling
    limit_allows_pooling: ClassVar[bool] = False  # whether `asymptotic` holds for a sample pooled from many days

    @property
    def looks_for(self) -> str:
        """The alternative to IID that the test is good at seeing, in a few words."""
        raise NotImplementedError

    def statistics(self, samples: Samples) -> Floats:
        """Compute the statistic of each row, or NaN where the row does not define it."""
        raise NotImplementedError

    @property
    def basis(self) -> Basis:
        return "ranks"

    @property
    def family(self) -> TestedFamily | None:
        """The alerts that the test may feed. Only a null that fits every IID stream can be calibrated."""
        if self.basis != "ranks":
            return None
        return "direction" if self.ignores_volatility else "dependence"

    @property
    def ignores_volatility(self) -> bool:
        """Whether the test keeps its size when volatility changes but direction is unpredictable."""
        return False

    @property
    def minimum(self) -> int:
        """The fewest returns that the test can use: by default, twice its longest lag."""
        return max(SHORTEST, 2 * ((self.span or 1) - 1))

    @property
    def minimum_window(self) -> int:
        return self.minimum

    @property
    def maximum(self) -> int | None:
        """The most returns that the test takes, if its time or memory would get out of hand."""
        return None

    def size_refusal(self, n: int) -> str | None:
        """Say why no sample of this size can be tested, if none can."""
        if self.maximum is not None and n > self.maximum:
            return f"too long: takes at most {self.maximum:,} returns"
        return f"too short: needs at least {self.minimum} returns" if n < self.minimum else None

    @property
    def span(self) -> int | None:
        """How many returns in a row its longest lag or word takes, or None if it cannot keep within days."""
        return None

    def refusals(self, samples: Samples) -> list[str | None]:
        """Say, for each row, why its values cannot be tested, if they cannot."""
        if samples.is_pooled and self.span is None:
            return ["undefined: it cannot pool days"] * len(samples)
        if samples.is_pooled and len(samples.days.firsts(self.span or 1)) < SHORTEST:
            return [f"too short: needs {self.span} returns in a row within a day, {SHORTEST} times"] * len(samples)
        return [None if varies else "constant" for varies in samples.vary]

    def for_size(self, n: int) -> Self:
        """Fill in any arguments that depend on the size of the sample."""
        return self

    def trim(self, samples: Samples) -> Samples:
        """Cut whole samples that have the same start down to the part that the test uses."""
        return samples

    def evidence(self, statistics: Floats, samples: Samples) -> Floats:
        """Put statistics on a scale where larger is further from the null."""
        return np.abs(statistics)

    def asymptotic(self, statistics: Floats, n: int) -> Floats | None:
        """Give the large-sample p-value of each statistic, where there is a formula for it."""
        return None

    def escapes_limit(self, statistics: Floats, samples: Samples, slack: float) -> NDArray[np.bool_]:
        """Tell, for each row, whether its returns are such that a small p-value from `asymptotic` may be wrong.

        `slack` multiplies the skew and kurtosis that are tolerated.
        """
        return np.zeros(len(statistics), np.bool_)

    def limit_draws(self, rng: np.random.Generator, count: int) -> Floats | None:
        """Draw the evidence from the limiting law, where that can only be simulated."""
        return None

    @property
    def has_limit(self) -> bool:
        """Whether the test has an asymptotic null."""
        return type(self).asymptotic is not Test.asymptotic or type(self).limit_draws is not Test.limit_draws

    @property
    def tail_is_checked(self) -> bool:
        """Whether the evidence is known to thin out at least exponentially, so that a table of it may be extended."""
        return True

    def resampler(self, sample: Samples) -> Resampler:
        """Give the function by which the wild bootstrap redraws a single sample.

        Returns are reflected about their median. About the mean, one outlier would add noise to all the others.
        """
        n, deviations = sample.n, sample.values[0] - np.median(sample.values)
        # Keys are reflected as ranks, since subtracting from them would round away what breaks their ties.
        ranks = None if self.basis == "values" else arrange(np.arange(n) - n / 2 + 0.25, sample.order)[0]

        def evidence(redraw: Redraw) -> Floats:
            values = redraw(deviations)
            keys = values if ranks is None else redraw(ranks)
            redrawn = Samples(values, keys, [sample.starts[0]] * len(values), days=sample.days)
            return self.evidence(self.statistics(redrawn), redrawn)

        return evidence

    def counted_null(self, n: int, start: int) -> tuple[Floats, Floats] | None:
        """List every value of the evidence with its probability, where they can be enumerated."""
        return None

    @property
    def settled_size(self) -> int | None:
        """The size from which a tenth more returns change the exact null by less than a simulation can show."""
        return None

    def phases(self, n: int) -> tuple[int, ...]:
        """Give, by `start` modulo the answer's length, the smallest start that has the same null."""
        return (0,)

    def cost(self, n: int) -> float:
        """Guess the microseconds that one statistic takes. It sizes seeded simulations, so it must not be measured."""
        return 4 + 0.005 * n

    @property
    def effect_name(self) -> str | None:
        """What `effects` estimates, as a short heading, if the test has an estimate."""
        return None

    def effects(self, samples: Samples) -> Effects:
        """Estimate a signed size for each row, positive for momentum, that does not grow with n as a statistic does."""
        return autocorrelations(samples.centred(getattr(self, "scores", "raw")))

    def effect_fields(self, statistics: Floats, samples: Samples) -> dict[str, Floats]:
        """Measure how large each row's dependence is, under the names of the fields of an `Evaluation`."""
        return dict(zip(EFFECT_FIELDS, self.effects(samples), strict=True)) if self.effect_name else {}

    def finding(self, sample: Samples) -> str | None:
        """Say in words, for an alert or the verdict, what stands out in a single sample that the test rejects."""
        return None

    def likeliest_break(self, sample: Samples) -> int | None:
        """Count a single sample's returns before its likeliest break, if this is a test of breaks."""
        return None


class WildTest(Test, frozen=True, cache_hash=True):
    """A test of raw values that ignores changing volatility, because its usual null is the wild bootstrap."""

    basis = "values"
    ignores_volatility = True
    tail_is_checked = False


class ScoredTest(Test, frozen=True, cache_hash=True):
    """A test of raw values whose `scores` argument can swap them for normal scores, which have one null."""

    if TYPE_CHECKING:  # each subclass declares the field last, after its own arguments
        scores: Scores = "raw"

    @property
    def basis(self) -> Basis:
        return "values" if self.scores == "raw" else "ranks"
