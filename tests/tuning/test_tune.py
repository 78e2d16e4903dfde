import tomllib

import numpy as np
import polars as pl
import pytest

from harness.feeds import prices
from harness.servers import toml
from monitor import scan
from monitor.config import load_config
from monitor.store.episodes import Episode, stored
from monitor.tapes.grouped import read_grouped
from monitor.tapes.options import TapeOptions
from monitor.ticks.times import DAY, SECOND, to_nanoseconds
from monitor.tuning import planting, study
from monitor.tuning.advice import BudgetRow, choose, finer_budget, likely_range, verdict
from monitor.tuning.coverage import TapeExtent, returns_a_day, survey
from monitor.tuning.faults import FAULTS

MONDAY = to_nanoseconds("2024-01-08")
HOUR = 3600 * SECOND


def session_times(days, opens=9, hours=6, each=1000):
    return np.concatenate(
        [MONDAY + day * DAY + opens * HOUR + np.arange(each) * (hours * HOUR // each) for day in days]
    )


def frame(times, **series):
    own = [{"symbol": name, "time": times, "price": values} for name, values in series.items()]
    return pl.concat(map(pl.DataFrame, own)).with_columns(pl.col("time").cast(pl.Datetime("ns", "UTC")))


@pytest.fixture(scope="module")
def tape(tmp_path_factory):
    """Five days of three symbols. One has spells of momentum, and one freezes for a while."""
    times = session_times(range(5), each=6000)
    series = {name: np.array(prices(30_000, seed)) for seed, name in enumerate(["CALM", "[red]"])}
    series["NOISY"] = np.cumsum(np.hstack([np.diff(prices(6001, seed, 0.6, (3000, 4500))) for seed in range(5)])) + 100
    series["[red]"][26_000:26_600] = series["[red]"][26_000]
    path = tmp_path_factory.mktemp("tune") / "tape.parquet"
    frame(times, **series).write_parquet(path)
    return path


@pytest.fixture(autouse=True)
def few_budgets(monkeypatch):
    monkeypatch.setattr(study, "BUDGETS", (1e3, 1e5))
    monkeypatch.setattr(planting, "SITES", 3)


@pytest.mark.slow
def test_episodes_and_pages_are_those_of_a_replay(cli, tape, tmp_path):
    groups = [{"name": "quiet", "symbols": ["CALM"], "alerts": {"families": ["shift", "tradable"]}}]
    config = {"windows": [{"tests": ["si"]}], "alerts": {"families": ["feed", "shift"]}, "groups": groups}
    (tmp_path / "c.toml").write_text(toml(config))
    rows = cli("tune", tape, "-c", tmp_path / "c.toml", "--symbols", 30, "--json").json
    assert [(row["family"], row["false_alarm_every"]) for row in rows if row["family"] == "shift"] == [
        ("shift", 1e3),
        ("shift", 1e5),
    ]
    for budget in (1e3, 1e5):
        episodes = pl.DataFrame(scan(pl.read_parquet(tape), config=config, false_alarm_every=budget).episodes)
        for row in (row for row in rows if row["false_alarm_every"] == budget):
            own = episodes.filter(family=row["family"])
            assert (row["episodes"], row["pages"]) == (len(own), own["confirmed_index"].count())
            assert row["pages"] > 0
            assert row["pages_a_day"] == pytest.approx(row["pages"] * 30 / (3 * 5), rel=0.01)
    assert {fault for row in rows for fault in row["found"]} == set(FAULTS)


@pytest.mark.slow
def test_each_fault_of_a_feed_is_planted_where_it_can_be_and_pages(cli, tmp_path):
    times, mids = session_times(range(4), each=6000), prices(24_000)
    quotes = frame(times, X=mids).with_columns(bid=mids - 0.01, ask=mids + 0.01, seq=np.arange(len(mids)))
    quotes.drop("price").write_parquet(tmp_path / "quotes.parquet")
    quotes.select("price").write_parquet(tmp_path / "prices.parquet")
    (_, found), (_, bare) = (
        [row["found"] for row in cli("tune", tmp_path / f"{name}.parquet", "--json").json if row["family"] == "feed"]
        for name in ("quotes", "prices")
    )
    assert {fault: share for fault, share in found.items() if not share} == {}
    assert {fault for fault, share in bare.items() if share} == {own for own in found if FAULTS[own].spoils == "prices"}
    assert (bare["silent"], bare["wide"]) == (None, None)


@pytest.mark.slow
def test_marks_are_counted_where_the_tapes_cover_them(cli, tape, tmp_path):
    (tmp_path / "c.toml").write_text("[state]\ndir = '.'")
    pages = scan(tape, families="shift").episodes.filter(pl.col("confirmed"), symbol="NOISY")
    start = pages["start"].dt.epoch("ns")[0]
    marks = [("NOISY", start, "real"), ("CALM", start, "real"), ("NOISY", start, "false"), ("NOISY", 0, "false")]
    store = stored(load_config(tmp_path / "c.toml"))
    store.add(
        Episode(symbol=symbol, family="shift", episode=str(n), start=at, end=at + 1, end_index=1, mark=mark)
        for n, (symbol, at, mark) in enumerate(marks)
    )
    store.write()
    rows = cli("tune", tape, "-c", tmp_path / "c.toml", "--json").json
    assert [(row["marked_real"], row["marked_false"]) for row in rows[1::2]] == [(None, None), (0.5, 1)]


@pytest.mark.slow
def test_it_names_the_noisiest_and_prints_settings_that_load(cli, tape):
    out = cli("tune", tape, "--pages-a-day", 50).out
    assert "tapes: 3. Trading days: 5." in out
    assert "episodes): NOISY (" in out and "[red] (" in out
    alerts = load_config(tomllib.loads(out[out.index("[alerts]") :])).alerts
    assert {"feed", "shift"} <= set(alerts.watched) and alerts.budget("tradable") == 1e5
    out = cli("tune", tape, "--pages-a-day", 0.01, "--symbol", "NOISY").out
    assert "No settings meet" in out and "[alerts]" not in out


def test_a_short_tape_without_times_and_a_configuration_without_pages(cli, tmp_path):
    (tmp_path / "t.csv").write_text("\n".join(["price", *map(str, prices(300))]))
    status, out, _ = cli("tune", tmp_path / "t.csv", "--pages-a-day", 1)
    assert (status, "too short" in out, "cannot tell" in out, "[alerts]" in out) == (0, True, True, False)
    (tmp_path / "c.toml").write_text('[alerts]\nfamilies = ["direction"]')
    status, _, error = cli("tune", tmp_path / "t.csv", "-c", tmp_path / "c.toml")
    assert (status, "nothing would page" in error) == (2, True)


@pytest.mark.parametrize(
    ("times", "series", "days"),
    [
        (session_times([0], hours=6), {}, 0.25),
        (session_times([0], hours=3), {"hours": "Mon-Fri 09:00-15:00"}, 0.5),
        (session_times(range(7)), {"hours": "Mon-Fri 09:00-15:00"}, 5),
        (np.append(session_times(range(4)), session_times([4], hours=3)), {}, 4.5),
        (session_times(range(5)), {"timezone": "Asia/Kolkata"}, 5),
        (session_times(range(7), 0, 24), {}, 7),
        (session_times(range(-1, 4), 22, 6), {}, 5),
        (session_times(range(200), each=1), {}, 200),
    ],
    ids=["a quarter", "half a session", "weekend", "half a day", "zone", "always", "overnight", "daily"],
)
def test_days_are_read_from_the_tape(times, series, days):
    config = load_config({"series": series})
    with read_grouped(frame(times, X=prices(len(times))), config, TapeOptions()) as tapes:
        assert survey(tapes, config.series.market().zone_name).days == pytest.approx(days, rel=0.01)


def test_the_choice_keeps_real_pages_and_then_sheds_false_ones():
    marks = [(1e3, 1, 1), (1e4, 1, 0), (1e5, 0.5, 0)]
    rows = [BudgetRow("shift", budget, 0, 0, 1, {"a": 1}, real, false) for budget, real, false in marks]
    assert choose(rows, 1) == (rows[1],)


def test_the_choice_finds_the_most_within_the_target():
    feed = [
        BudgetRow("feed", budget, 0, 0, pages, {"a": share}) for budget, pages, share in [(1e3, 4, 1), (1e4, 1, 0.9)]
    ]
    shift = [
        BudgetRow("shift", budget, 0, 0, pages, {"b": share}) for budget, pages, share in [(1e3, 4, 0.8), (1e4, 1, 0.2)]
    ]
    assert choose(feed + shift, 1.9) is None
    assert [choose(feed + shift, target) for target in (2, 5, 8)] == [
        (feed[1], shift[1]),
        (feed[1], shift[0]),
        (feed[0], shift[0]),
    ]


def test_a_finer_budget_is_tried_only_where_it_could_come_nearer():
    rows = [BudgetRow("shift", budget, 0, pages, pages, {}) for budget, pages in [(1e3, 90), (1e4, 20), (1e5, 1)]]
    finer = [finer_budget(rows, choose(rows, target), target) for target in (1, 10, 25, 50, 500)]
    assert finer == [None, 3e4, None, 3e3, None]


def pages_on(counts):
    times = [day * DAY for day, count in enumerate(counts) for _ in range(count)]
    return times, TapeExtent("", dict.fromkeys(range(len(counts)), 1.0), len(counts), None, {})


@pytest.mark.parametrize("burst", [1, 5])
def test_the_range_holds_the_next_stretch_of_independent_days(burst):
    rng, held = np.random.default_rng(0), []
    for first, second in burst * rng.poisson(5, (300, 2, 6)):
        low, high = likely_range(*pages_on(first))
        held.append(low <= second.mean() <= high)
    assert 0.92 < np.mean(held) < 1


@pytest.mark.parametrize(
    ("counts", "target", "tells"),
    [
        ([20] * 6, 25, True),
        ([20] * 6, 100, False),
        ([120, 0, 0, 0, 0, 0], 25, False),
        ([1] * 6, 1, False),
        ([60] * 2, 60, False),
    ],
)
def test_it_says_when_it_cannot_tell(counts, target, tells):
    assert (" tell " not in verdict(*pages_on(counts), 1, target)) == tells


@pytest.mark.parametrize(
    ("series", "returns"),
    [
        ({}, 43_200),
        ({"hours": "Mon-Fri 09:15-15:30"}, 11_250),
        ({"bar": "5m"}, 288),
        ({"bar": "100ms"}, 43_200),
        ({"calendar": "XNYS", "bar": "1m"}, 390),
        ({"calendar": "XNYS", "bar": "1d"}, 1),
    ],
)
def test_check_config_allows_for_hours_and_bars(series, returns):
    assert returns_a_day(load_config({"series": series}).series, 0.5, MONDAY) == returns


def notes_on(data, config, monkeypatch):
    monkeypatch.setattr(study.Study, "_try", lambda *_: None)
    config = load_config({"windows": [{"tests": ["runs"]}]} | config)
    with read_grouped(data, config, TapeOptions()) as tapes:
        return " ".join(study.Study(tapes, config, 1).notes())


def test_the_present_budget_is_that_of_the_symbols_group(monkeypatch):
    data, low = frame(session_times([0], each=30_000), A=prices(30_000)), {"false_alarm_every": 1000}
    shift = {"families": ["shift"]}
    notes = notes_on(data, {"alerts": shift | low}, monkeypatch)
    groups = [{"name": "own", "symbols": ["A"], "alerts": low}]
    assert notes_on(data, {"alerts": shift, "groups": groups}, monkeypatch) == notes
    assert notes != notes_on(data, {"alerts": shift}, monkeypatch)
