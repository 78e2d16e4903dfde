import json
from pathlib import Path

import pytest

from harness.feeds import ALL_FOUR, START, as_ticks, messages, new_engine, prices, reopened
from monitor.engine.charts import ChartSettings
from monitor.engine.view import SymbolSeries
from monitor.store.checkpoints import unpack
from monitor.ticks.times import format_time

FEED = messages(prices(10_001, phi=0.5, during=(6000, 7000)))


def course(engine):
    return SymbolSeries(*engine.locate("X"))


@pytest.mark.parametrize("whole_run", [True, False])
def test_thinning_keeps_true_points_and_every_extreme(whole_run):
    feed = [*FEED[:9333], FEED[9333] | {"price": 50.0}, FEED[9334] | {"price": 200.0}, *FEED[9335:]]
    engine, in_pieces = (new_engine(ALL_FOUR, charts=ChartSettings(100, whole_run)) for _ in range(2))
    engine.process(as_ticks(feed))
    for first in range(0, len(feed), 777):
        in_pieces.process(as_ticks(feed[first : first + 777]))
    indexes, readings, _ = course(engine).prices
    assert 50 <= len(indexes) <= 102
    assert {9333, 9334, 10_000} <= set(indexes.tolist())
    assert indexes[0] == 1 if whole_run else 8000 <= indexes[0] <= 8040
    assert readings.tolist() == [[feed[index]["time"], feed[index]["price"]] for index in indexes]
    assert course(in_pieces).prices.indexes.tolist() == indexes.tolist()


def test_a_whole_run_keeps_each_tests_smallest_pvalue_with_its_time():
    engine = new_engine(ALL_FOUR, charts=ChartSettings(2, whole_run=True))
    results = [event for event in engine.process(as_ticks(FEED)) if event.type == "result"]
    indexes, readings, times = course(engine).windows[200]
    assert readings[:, 0].max() == max(result.inefficiency or 0 for result in results)
    for column in range(4):
        smallest, place = min(results[column::4], key=lambda each: each.pvalue), readings[:, 1 + column].argmin()
        kept = readings[place, 1 + column], indexes[place], format_time(int(times[place]))
        assert kept == (smallest.pvalue, smallest.index, smallest.time)


def test_live_charts_keep_the_latest_evaluations_through_a_restart():
    engine, heir = (new_engine(ALL_FOUR, charts=ChartSettings(100)) for _ in range(2))
    events = engine.process(as_ticks(FEED))
    kept = course(reopened(engine, heir))
    runs = [event for event in events if event.type == "result" and event.test == "runs"][-100:]
    assert kept.windows[200].indexes.tolist() == [result.index for result in runs]
    assert kept.windows[200].readings[:, -1] == pytest.approx([result.pvalue for result in runs], rel=1e-6)
    assert [(each.family, len(each.series.indexes)) for each in kept.detectors] == [
        ("shift", 100),
        ("shift", 100),
        ("tradable", 100),
    ]


def test_a_whole_run_keeps_the_patterns_of_its_least_efficient_window():
    engine = new_engine(ALL_FOUR, charts=ChartSettings(64, whole_run=True))
    events = [event for first in range(0, len(FEED), 777) for event in engine.process(as_ticks(FEED[first:][:777]))]
    worst = max((event for event in events if event.type == "result"), key=lambda each: each.inefficiency or 0)
    assert worst.index in course(engine).patterns[200].indexes


def test_charts_that_format_2_stored_open_and_go_on():
    folder = Path(__file__).parents[1] / "store" / "released" / "format-2" / "four-families"
    (block,) = unpack(max(folder.glob("state/checkpoint-*")).read_bytes())["engine"]
    stored, name = block["stores"]["100 by 2 points of prices"][0], block["names"][0]
    engine = new_engine(json.loads((folder / "expected.json").read_text())["config"], charts=ChartSettings())
    engine.restore([block])
    before = SymbolSeries(*engine.locate(name))
    assert before.prices.readings.tolist() == sorted(stored["readings"][: stored["stored"]].tolist()) != []
    traces = before.windows[100], *(chart.series for chart in before.detectors)
    assert [len(trace.indexes) for trace in traces] == [68, 60, 60, 69]

    last = before.prices.readings[-1, 1]
    engine.process(as_ticks(messages(last * prices(300) / 100, name, first=50_000)))
    after = SymbolSeries(*engine.locate(name)).prices
    assert set(before.prices.indexes[-20:]) < set(after.indexes)
    assert after.readings[-1, 0] == START + 50_299
