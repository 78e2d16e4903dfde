"""The last 1,000 daily returns of Brent, against values that R's packages and nolds gave."""

import numpy as np
import pytest

from monitor import evaluate
from monitor.stats.samples import Samples
from monitor.stats.spec import parse_spec

STATISTICS = {
    # vrtest 1.2
    "auto_variance_ratio": 0.255098766,
    "auto_portmanteau": 0.1519701932,
    "generalized_spectral": 0.09613159449,
    "dominguez_lobato": 0.2176184942,
    "dominguez_lobato(lags=2)": 0.1434899769,
    "chen_deo": 0.6580930026,
    'wright("r1",[2,5,10],ties="paper")': 0.9717084461,
    'wright("r2",[2,5,10],ties="paper")': 1.019635626,
    'wright("s1",[2,5,10],ties="paper")': 0.9486832981,
    # nolds 0.6.2, and sandwich 3.0 for Lo's variance
    "hurst": 0.4541185744,
    "hurst(corrected=False)": 0.532934368,
    'hurst("dfa")': 0.4878596559,
    'hurst("lo")': 1.094605324,
    # npcp 0.2
    "bai": 0.8326277079,
}
# strucchange 1.5: the statistic and p-value on a constant, then with one lag
BREAKS = {
    'cusum("ols"': [(0.5754208316, 0.8950605074), (0.5677682214, 0.9038744332)],
    'cusum("recursive"': [(0.3675304922, 0.899170953), (0.3823676786, 0.8756524241)],
    'fluctuation("max"': [(0.5754208316, 0.8950605074), (1.67066804, 0.01499947272)],
    'fluctuation("range"': [(1.046114735, 0.7621621363), (2.671021604, 7.000877665e-05)],
    'wald_break("sup"': [(2.372108989, 0.694708791), (4.902995393, 0.5758754143)],
    'wald_break("avg"': [(0.4670157198, 0.6741037743), (1.795940455, 0.4501494464)],
    'wald_break("exp"': [(0.271199162, 0.6824325632), (1.123886889, 0.462640617)],
}


@pytest.fixture
def x(shared):
    prices = np.loadtxt(shared / "tapes/brent_daily_eia.csv", delimiter=",", skiprows=1, usecols=1)
    return np.diff(np.log(prices))[-1000:]


@pytest.mark.parametrize("text", STATISTICS)
def test_statistics(x, text):
    assert parse_spec(text).test.statistics(Samples.one(x))[0] == pytest.approx(STATISTICS[text], abs=1e-8)


def test_the_automatic_portmanteau_takes_more_lags_where_there_is_more_to_see(x):
    assert evaluate(x, "auto_portmanteau", "asymptotic").pvalue == pytest.approx(0.6966596366, abs=1e-8)
    assert evaluate(np.abs(x), "auto_portmanteau", "asymptotic").statistic == pytest.approx(155.0492802, rel=1e-9)


@pytest.mark.parametrize("lags", [0, 1])
@pytest.mark.parametrize("start", BREAKS)
@pytest.mark.slow
def test_breaks(x, start, lags):
    result, (statistic, pvalue) = evaluate(x, f"{start},{lags})", "asymptotic"), BREAKS[start][lags]
    assert result.statistic == pytest.approx(statistic, abs=1e-8)
    # We simulate the limit of the Wald tests, and strucchange has a curve fitted to another simulation of it.
    assert result.pvalue == pytest.approx(pvalue, abs=0.02 if "wald" in start else 1e-8)
