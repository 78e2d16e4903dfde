"""The statistical tests. They know nothing of symbols, time or configuration files."""

from monitor.stats.base import Test
from monitor.stats.bds import Bds
from monitor.stats.chow_denning import ChowDenning
from monitor.stats.durbin_watson import DurbinWatson
from monitor.stats.gr import GeneralizedRuns
from monitor.stats.ljung_box import LjungBox
from monitor.stats.lo_mackinlay import LoMacKinlay
from monitor.stats.permutation_entropy import PermutationEntropy
from monitor.stats.qs import QuantileSymbols
from monitor.stats.runs import Runs
from monitor.stats.si import ExtremeCounts
from monitor.stats.wright import Wright

TESTS: dict[str, type[Test]] = {
    test.name: test
    for test in (
        QuantileSymbols,
        GeneralizedRuns,
        ExtremeCounts,
        LoMacKinlay,
        ChowDenning,
        Wright,
        LjungBox,
        DurbinWatson,
        Runs,
        PermutationEntropy,
        Bds,
    )
}
