import numpy as np
import pytest
from arch import arch_model

import monitor
from harness.intervals import MODELS, TIED, arma_garch, residual_sizes
from monitor.inference.residuals import fit_arma_garch, untied_residuals


def test_the_fit_agrees_with_arch_where_arch_has_the_model():
    x = arma_garch(np.random.default_rng(0), 5000, ar=0.6, alpha=0.1, beta=0.85)
    ours, theirs = fit_arma_garch(x / 1e4), arch_model(x, mean="AR", lags=1).fit(disp="off")
    assert ours.converged
    assert (ours.ar, ours.ma) == pytest.approx((theirs.params["y[1]"], 0), abs=0.04)
    assert (ours.alpha, ours.beta) == pytest.approx(theirs.params[["alpha[1]", "beta[1]"]].tolist(), abs=0.002)
    assert np.corrcoef(ours.residuals[1:], theirs.std_resid[1:])[0, 1] > 0.999


@pytest.mark.parametrize("name", [name for name in MODELS if name.startswith(("MA", "ARMA"))])
def test_it_finds_the_true_mean(name):
    fit = fit_arma_garch(arma_garch(np.random.default_rng(1), 20_000, **MODELS[name]))
    assert (fit.ar, fit.ma) == pytest.approx((MODELS[name].get("ar", 0), MODELS[name]["ma"]), abs=0.08)


def test_a_true_model_leaves_no_autocorrelation_however_turbulent():
    rng, n = np.random.default_rng(2), 5000
    fits = [fit_arma_garch(arma_garch(rng, n, ar=0.08, alpha=0.12, beta=0.879)).residuals for _ in range(20)]
    # In standard errors. With the mean fitted first, this is nearly 2.
    assert np.sqrt(n * np.mean([np.corrcoef(z[1:], z[:-1])[0, 1] ** 2 for z in fits])) < 1


def test_mostly_zeros_and_a_bad_print_still_give_finite_residuals():
    x = np.zeros(300)
    x[[150, 151, 200]] = 1e6, -1e6, 1
    assert np.isfinite(fit_arma_garch(x).residuals).all()


@pytest.mark.parametrize("name", TIED)
def test_the_residuals_of_tied_returns_are_not_ranked_by_their_past(name):
    # Of 60 samples, a test of size 5% rejects more than 10 one time in 5,000. Ranked as they stand, most are rejected.
    assert max(residual_sizes(name, 1000, 60)) <= 10 / 60


def test_the_residuals_of_smooth_returns_all_but_keep_their_ranks():
    x = arma_garch(np.random.default_rng(3), 2000, ar=0.3)
    fit = fit_arma_garch(x)
    assert np.abs(untied_residuals(fit, x, x)[1] - fit.residuals).mean() < 0.01


def rejections(x, test):
    found = monitor.evaluate_many(x.T, test, "asymptotic", residuals="arma-garch", input="returns", keep_outliers=True)
    return (found["pvalue"] <= 0.05).sum()


def test_the_residuals_of_zeros_do_not_take_their_signs_from_the_past():
    rng = np.random.default_rng(4)
    assert rejections(rng.normal(0, 1e-3, (60, 1000)) * (rng.random((60, 1000)) < 0.5), 'wright("s1")') <= 10


@pytest.mark.parametrize("size", [25, 100])
def test_one_jump_does_not_throw_the_fit(size):
    x = np.random.default_rng(5).normal(0, 1e-3, (60, 1000))
    x[:, 500] = -size * 1e-3
    assert rejections(x, "runs") <= 10
    assert fit_arma_garch(x[0]).residuals[500] == pytest.approx(-size, rel=0.2)
