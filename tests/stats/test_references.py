"""Against other software, and against the papers' formulas written out literally."""

import subprocess
import sys

import numpy as np
import ordpy
import pytest
from arch.unitroot import VarianceRatio
from scipy import stats
from statsmodels.regression.linear_model import OLS
from statsmodels.sandbox.stats.runs import runstest_1samp
from statsmodels.stats.diagnostic import acorr_ljungbox, breaks_cusumolsresid, recursive_olsresiduals
from statsmodels.stats.stattools import durbin_watson
from statsmodels.tsa.stattools import bds

from harness import oracles
from monitor import evaluate
from monitor.stats.breaks.cusum import recursive_residuals
from monitor.stats.breaks.regression import Regression
from monitor.stats.processes import autoregress
from monitor.stats.samples import Samples
from monitor.stats.spec import parse_spec


@pytest.fixture(params=[101, 1000, 2051])
def x(request):
    return 0.002 + 0.01 * autoregress(np.random.default_rng(request.param).standard_t(4, request.param), 0.1, 0, 10**6)


def numbers(x, spec):
    result = evaluate(x, spec, "asymptotic")
    return pytest.approx((result.statistic, result.pvalue), rel=1e-8)


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("debiased", [False, True])
def test_variance_ratios_match_arch(x, robust, debiased):
    theirs = {k: VarianceRatio(np.r_[0, x.cumsum()], k, robust=robust, debiased=debiased) for k in (2, 5, 17)}
    for k, ratio in theirs.items():
        assert (ratio.stat, ratio.pvalue) == numbers(x, f"lo_mackinlay({k},{robust},{debiased})")
    largest = max(abs(ratio.stat) for ratio in theirs.values())
    joint = 1 - (1 - 2 * stats.norm.sf(largest)) ** 3
    assert (largest, joint) == numbers(x, f"chow_denning([2,5,17],{robust},{debiased})")


def test_ljung_box_durbin_watson_and_runs_match_statsmodels(x):
    assert tuple(acorr_ljungbox(x, [5]).iloc[0]) == numbers(x, "ljung_box(h=5)")
    assert tuple(acorr_ljungbox(x**2, [12]).iloc[0]) == numbers(x, "ljung_box(h=12,squared=True)")
    assert evaluate(x, "durbin_watson", "asymptotic").statistic == pytest.approx(durbin_watson(x), rel=1e-8)
    assert runstest_1samp(x, "median", correction=False) == numbers(x, "runs")


@pytest.mark.parametrize("decimals", [2, 12])
def test_bds_matches_statsmodels(x, decimals):
    x = x.round(decimals)
    for m, pair in enumerate(zip(*bds(x, 6, distance=2.0), strict=True), 2):
        assert pair == numbers(x, f"bds(m={m},eps=2.0)")


@pytest.mark.server  # a process of its own
def test_bds_of_50_000_returns_fits_in_500_mb():
    program = """
import numpy, monitor, psutil, threading, time
peak = [0]
def watch():
    while True:
        peak[0] = max(peak[0], psutil.Process().memory_info().rss)
        time.sleep(0.005)
threading.Thread(target=watch, daemon=True).start()
print(monitor.evaluate(numpy.random.default_rng(0).standard_normal(50_000), "bds", "asymptotic").statistic, peak[0])"""
    statistic, peak = subprocess.check_output([sys.executable, "-c", program]).split()
    assert abs(float(statistic)) < 4
    assert int(peak) < 500e6


@pytest.mark.parametrize("m", [2, 3, 4])
def test_permutation_entropy_matches_ordpy(x, m):
    g = 2 * (len(x) - m + 1) * np.log(np.arange(1, m + 1)).sum() * (1 - ordpy.permutation_entropy(x, dx=m))
    assert evaluate(x, f"permutation_entropy(m={m})", "asymptotic").statistic == pytest.approx(g, rel=1e-8, abs=1e-10)


@pytest.mark.parametrize("power", [-0.5, 2 / 3, 1])
def test_other_divergences_match_scipy(x, power):
    theirs = stats.power_divergence(list(oracles.words(x, 2, 3).values()), lambda_=power).statistic
    assert evaluate(x, f"qs(2,3,power={power})", "asymptotic").statistic == pytest.approx(theirs, rel=1e-8)


@pytest.mark.parametrize(
    "text",
    [
        *("qs(m=3,d=3)", "qs(m=2,d=7)", "qs(m=3,d=2,overlap=False)", "si", "si(block=3,tail=0.05,correction=0)"),
        *(
            "gr",
            'gr(norm="sup",s_max=0.99)',
            "gr(p=0.07)",
            'gr(norm="sup",p=0.5,s_max=0.99)',
            "gr(s=-0.3)",
            "gr(p=0.5,s=0.5)",
        ),
        *("gr(inclusive=True)", "gr(p=0.1,inclusive=True)"),
        *('gr(cdf="known")', 'gr(cdf="known",p=0.3)', *(f'wright("{kind}",5)' for kind in ("r1", "r2", "s1", "s2"))),
    ],
)
def test_statistics_match_the_literal_formulas(x, text):
    x, spec = stats.norm.cdf(70 * x) if "known" in text else x, parse_spec(text)
    assert spec.test.statistics(Samples.one(x))[0] == pytest.approx(oracles.literal(spec, x), rel=1e-10)


BREAK_TESTS = [
    f'{name}("{kind}",{lags})'
    for name, kinds in [("cusum", "ols recursive"), ("fluctuation", "max range"), ("wald_break", "sup avg exp")]
    for kind in kinds.split()
    for lags in (0, 3)
]


@pytest.mark.parametrize(
    "text",
    [
        *BREAK_TESTS,
        *("bai", *(f'kernel_entropy("{kind}")' for kind in ("hong_white", "skaug_tjostheim", "robinson"))),
        *("auto_portmanteau", "auto_portmanteau(h=25)", "auto_variance_ratio", "chen_deo", "chen_deo(k=[16,3])"),
        *("dominguez_lobato", "dominguez_lobato(lags=3)", "generalized_spectral"),
        *('hurst("rs",[7,16,50],corrected=False)', 'hurst("dfa",[7,16,50])', 'hurst("lo",q=4)'),
    ],
)
@pytest.mark.parametrize(("n", "degrees"), [(101, 1.2), (160, 4)])
def test_fast_algorithms_match_the_slow_definitions(text, n, degrees):
    x, spec = 0.002 + 0.01 * autoregress(np.random.default_rng(n).standard_t(degrees, n), 0.3, 0, n), parse_spec(text)
    rows = np.outer([1] if text.startswith("fluctuation") else [1, 1e-20, 1e20], x)  # RE and RR depend on the unit
    assert spec.test.statistics(Samples(rows, rows, [0] * len(rows))) == pytest.approx(oracles.literal(spec, x), 1e-8)


@pytest.mark.parametrize("text", ['wald_break("sup",2)', "dominguez_lobato", "dominguez_lobato(lags=2)"])
def test_a_sample_that_begins_with_zeros_and_is_full_of_ties(text):
    x, spec = np.r_[np.zeros(30), np.random.default_rng(0).integers(-1, 2, 70)], parse_spec(text)
    assert spec.test.statistics(Samples.one(x))[0] == pytest.approx(oracles.literal(spec, x), rel=1e-8)


def test_cusums_match_statsmodels(x):
    design = np.column_stack([np.ones(len(x) - 1), x[:-1]])
    fitted = OLS(x[1:], design).fit()
    assert breaks_cusumolsresid(fitted.resid, ddof=2)[:2] == numbers(x, "cusum(lags=1)")
    regression = Regression(design.T)
    ours = recursive_residuals(regression, fitted.resid[None])[0]
    assert ours == pytest.approx(recursive_olsresiduals(fitted)[4][2:], abs=1e-9)


def test_the_joint_wright_test_is_the_largest_of_its_parts(x):
    parts = [evaluate(x, f'wright("r2",{k})', "asymptotic").statistic for k in (2, 7)]
    assert evaluate(x, 'wright("r2",[2,7])', "asymptotic").statistic == max(map(abs, parts))


VRTEST = {
    2: (0.892639477604, 0.189538012793, 2.80330430831, 2.85967187320, 2.09450804366),
    5: (-1.258981886189, -0.333709277089, 1.37853235342, 1.28949625794, 1.09780794487),
    10: (-1.426844998142, -0.445522138961, 1.83184334684, 1.09920868344, 1.91682012936),
}


@pytest.mark.parametrize("k", VRTEST)
def test_variance_ratios_match_r_vrtest_on_brent(shared, cli, k):
    tape = shared / "tapes/brent_daily_eia.csv"
    x = np.diff(np.log(np.loadtxt(tape, delimiter=",", skiprows=1, usecols=1)))
    specs = [f"lo_mackinlay({k},{robust},debiased=False)" for robust in (False, True)]
    specs += [f'wright("{kind}",{k},ties="paper")' for kind in ("r1", "r2", "s1")]
    assert [evaluate(x, spec, "asymptotic").statistic for spec in specs] == pytest.approx(VRTEST[k], abs=1e-8)
    rows = cli("test", tape, "--json", "--null", "asymptotic", *(f"--test={spec}" for spec in specs)).json
    assert [row["statistic"] for row in rows] == pytest.approx(VRTEST[k], abs=1e-8)
