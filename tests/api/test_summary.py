"""`Scan.summary`, `Scan.returns` and `Scan.plot`."""

import pickle
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib import pyplot
from scipy.signal import lfilter
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.stattools import acf

import monitor
from monitor.stats.processes import autoregress, garch

N = 4000
QUICK = {"window": 200, "hop": 20, "tests": ["qs(m=3,d=3)", "runs"], "false_alarm_every": 2000}
MINUTES = pd.date_range("2024-03-09 20:00", periods=N + 1, freq="min", tz="Asia/Tokyo")
NOISE = np.random.default_rng(0).standard_normal((5, N))
HOSTILE = r"<b>$\x{$"
RETURNS = {
    "TURBULENT": garch(NOISE[0], 0.2, 0.79, 0.0),
    "MILD": autoregress(NOISE[1], 0.12, 0, N),
    "STILL": np.zeros(N),
    "TURNS": autoregress(autoregress(NOISE[2], 0.25, 0, N // 2), -0.25, N // 2, N),
    HOSTILE: autoregress(NOISE[3], -0.4, 0, N),
}
PRICES = pd.DataFrame({name: 100 * np.exp(np.r_[0, x].cumsum() / 1000) for name, x in RETURNS.items()}, MINUTES)


@pytest.fixture(scope="module")
def found():
    yield monitor.scan(PRICES, **QUICK)
    pyplot.close("all")


def test_the_summary_ranks_by_how_much_can_be_predicted(found):
    summary = found.summary.set_index("symbol")
    assert list(summary.index) == [HOSTILE, "TURNS", "MILD", "TURBULENT", "STILL"]
    assert abs(summary.predictability["TURBULENT"]) < 0.005
    assert summary.autocorrelation["MILD"] == pytest.approx(acf(RETURNS["MILD"])[1])
    assert summary.inefficiency["MILD"] == pytest.approx(found.results.query("symbol == 'MILD'").inefficiency.mean())
    assert summary.episodes.to_dict() == {name: (found.episodes.symbol == name).sum() for name in RETURNS}
    own = found.episodes.query("symbol == 'TURNS' and family == 'direction'")
    assert summary.in_direction["TURNS"] == (own.end_index.fillna(N) - own.start_index).sum() / N > 0.5


def test_returns_are_those_that_were_judged(found):
    own = found.returns.query("symbol == 'MILD'")
    assert list(own.columns) == ["symbol", "index", "time", "price", "return"]
    assert (list(own["index"]), list(own.time)) == (list(range(1, N + 1)), list(MINUTES[1:]))
    assert list(own.price) == list(PRICES.MILD[1:])
    result = found.results.query("symbol == 'MILD' and test == 'runs'").iloc[7]
    window = own["return"].to_numpy()[result["index"] - 200 : result["index"]]
    assert monitor.evaluate(window, "runs").statistic == result.statistic


def test_returns_are_cleaned_and_keep_the_row_numbers_of_a_frame_with_no_times():
    found = monitor.scan(np.r_[1.0, 1, 2, 2, 2, 4, np.arange(5, 300)], drop_unchanged=True, no_alerts=True, window=100)
    assert isinstance(found.summary, pl.DataFrame)
    assert found.returns.head(2).rows() == [("series", 1, 2, 2.0, np.log(2)), ("series", 2, 5, 4.0, np.log(2))]


def test_a_notebook_shows_the_summary_with_names_as_text(found):
    shown = pickle.loads(pickle.dumps(found))._repr_html_()
    assert shown.index("&lt;b&gt;") < shown.index("<td>TURNS</td>") < shown.index("<td>STILL</td>")
    assert "<b>" not in shown


def test_the_heat_map_shows_who_and_when(found):
    figure = found.plot()
    figure.canvas.draw()
    axes = figure.axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()] == list(found.summary.symbol)
    cells = axes.images[0].get_array()
    assert cells[1, :150].mean() > 0.15 > -0.15 > cells[1, 170:].mean()
    assert cells[1, -1] == pytest.approx(acf(RETURNS["TURNS"][-200:])[1])
    assert cells.mask[4].all()
    midnight = next(label for label in axes.get_xticklabels() if label.get_text() == "Mar-11")
    assert midnight.get_position()[0] == pytest.approx(299 * 28 * 60 / N, abs=1)


def test_one_symbol_has_its_price_episodes_and_effects(found):
    figure = found.plot(HOSTILE)
    figure.canvas.draw()
    price, lanes, effect, index = figure.axes
    assert list(price.lines[0].get_ydata()) == list(PRICES[HOSTILE][1:])
    assert sorted(bar.get_x() + 1 for bar in lanes.patches) == sorted(
        found.episodes.start_index[found.episodes.symbol == HOSTILE]
    )
    assert np.nanmean(effect.lines[0].get_ydata()) == pytest.approx(-0.4, abs=0.05)
    assert index.lines[1].get_ydata()[0] == found.summary.inefficiency_floor[0]
    with pytest.raises(monitor.InputError, match="did you mean 'MILD'"):
        found.plot("MLID")


@pytest.mark.filterwarnings("ignore:too short", "error::RuntimeWarning")
@pytest.mark.parametrize("data", [PRICES.MILD[:1], PRICES.MILD[:2], PRICES.MILD.to_numpy()[:90]], ids=len)
def test_there_is_a_figure_however_little_there_is_to_draw(data):
    found = monitor.scan(data, **QUICK)
    assert len(found.summary) == 1
    assert len(found.plot().axes[0].images) == len(found.plot(found.summary["symbol"][0]).axes[0].lines) == 1


def test_without_matplotlib_the_error_names_the_extra(found, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(monitor.ConfigError, match=r"pip install matplotlib"):
        found.plot()


def test_predictability_is_the_share_that_a_regression_explains():
    noise = np.random.default_rng(0).standard_normal(8000) / 1000
    returns = pd.DataFrame({"BOUNCE": lfilter([1, -0.9], [1], noise), "TREND": lfilter([1], [1, -0.8], noise)})
    summary = monitor.scan(returns, input="returns", no_alerts=True, **QUICK).summary.set_index("symbol")
    for name, x in returns.items():
        assert summary.predictability[name] == pytest.approx(1 - AutoReg(x, 5).fit().sigma2 / x.var(), abs=0.02)
