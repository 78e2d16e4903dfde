"""Trust and history, over HTTP."""

import asyncio
import json
import time
from urllib.parse import quote

import pytest

from harness.feeds import AWKWARD_SYMBOLS, SMALL, START, prices
from harness.servers import samples
from monitor.report.health import SourceHealth
from monitor.report.status import Status
from monitor.ticks.times import SECOND, format_time
from tests.report.test_server import serving
from tests.report.watched import feed, frozen, scraped, watching
from tests.store.test_episodes import events, tell

CONFIG = SMALL | {"alerts": {"families": ["feed", "direction"]}}


def answers(status):
    return {each.symbol: each.reasons for each in status.trust()}


def at(second):
    return format_time((START + second) * SECOND)


def test_a_fault_costs_trust_from_its_beginning_to_its_end_and_nothing_else_does():
    feeds = {"X": frozen(1, 4000), "YOUNG": prices(3), "PREDICTABLE": prices(2000, 2, 0.6)}
    status = watching(feeds, live=True, config=CONFIG)
    assert status.episodes.find(symbol="PREDICTABLE", is_open=True)
    assert answers(status) == {"X": ["frozen"], "YOUNG": [], "PREDICTABLE": []}
    metric = samples(scraped(status), "effmon_trusted")
    assert [each.value for each in metric] == [0, 1, 1]
    assert [(each.trusted, each.since) for each in status.trust("X")] == [(False, at(4000))]
    assert [bool(each) for each in status.trust()] == [False, True, True]
    feed(status, {"X": prices(500, 3) * feeds["X"][-1] / 100}, first=5000)
    (episode,) = status.episodes.find(symbol="X", family="feed")
    assert [(each.trusted, each.since) for each in status.trust("X")] == [(True, format_time(episode.end))]


@pytest.mark.parametrize(
    ("trouble", "value", "reason"),
    [
        ("stuck", "why", "stuck"),
        ("failing", {"disk"}, "stuck"),
        ("behind", 1, "backlog"),
        ("connected", 0, "disconnected"),
    ],
)
def test_nothing_is_trusted_while_effmon_cannot_see(trouble, value, reason):
    status = watching({"X": prices(10)}, live=True, config=CONFIG)
    setattr(status.health, trouble, value)
    assert answers(status) == {"X": [reason]}


def test_a_source_that_is_down_costs_only_its_own_symbols_and_labels_its_metrics():
    status = watching({"a:X": prices(10), "b:X": prices(10)}, live=True, config=CONFIG)
    status.health.sources = {"a": SourceHealth(True, ticks=7), "b": SourceHealth(False)}
    assert answers(status) == {"a:X": [], "b:X": ["disconnected"]}
    text = scraped(status)
    for name, values in [("trusted", [1, 0]), ("source_connected", [1, 0]), ("ticks_total", [7, 0])]:
        found = [(each.labels["source"], each.value) for each in samples(text, f"effmon_{name}")]
        assert found == list(zip("ab", values, strict=True))


@pytest.mark.parametrize(("ago", "downtime", "reasons"), [(200, 0, []), (400, 0, ["silent"]), (400, 390, ["silent"])])
def test_an_old_price_is_not_trusted_even_if_effmon_was_down(ago, downtime, reasons):
    status = watching({"X": prices(500)}, live=True, ago=ago, config=CONFIG | {"metrics": {}})
    status.engines[0].skip(downtime * SECOND)
    assert answers(status) == {"X": reasons}


def test_a_closed_market_is_not_trusted():
    closed = time.strftime("%H:00-%H:30", time.gmtime(time.time() + 7200))
    assert answers(watching({"X": prices(10)}, live=True, config=CONFIG | {"series": {"hours": closed}})) == {
        "X": ["closed"]
    }


def test_any_symbol_can_be_asked_for():
    names = [*AWKWARD_SYMBOLS, "50%"]
    status = watching(dict.fromkeys(names, prices(10)), live=True, config=CONFIG)

    async def check():
        async with serving(status) as (get, _):
            assert [each["symbol"] for each in json.loads((await get("/symbols"))[1])] == names
            for name in names:
                answer = json.loads((await get(f"/symbols/{quote(name, safe='')}"))[1])
                assert list(answer) == ["symbol", "trusted", "reasons", "since", "as_of"]
                assert (answer["symbol"], answer["trusted"]) == (name, True)
            assert [(await get(f"/symbols/{name}"))[0] for name in ("BTC/USD", "NONE")] == [200, 404]
            status.health.calibrated = False
            assert (await get("/symbols/50%25"))[0] == 503

    asyncio.run(check())


def test_history_comes_in_pages():
    status = Status()
    tell(status.episodes, *(events(f"e{n}", n, n // 2 + 10, 50, symbol="A&B" if n else "C") for n in range(8)))

    async def check():
        async with serving(status) as (get, _):
            query, found = "?symbol=A%26B&family=&since=1970-01-01&limit=3", []
            while query:
                _, text, headers = await get(f"/episodes{query}")
                found += json.loads(text)
                query = headers.get("Link", "").partition(">")[0][1:]
            assert [each["episode"] for each in found] == [f"e{n}" for n in range(7, 0, -1)]
            assert (found[0]["end"], found[0]["seconds"], found[0]["mark"]) == ("1970-01-01T00:00:50Z", 43, None)
            assert [(await get(f"/episodes?{each}"))[0] for each in ("symbol=C&symbol=D", "after=gone")] == [400, 400]
            code, text, _ = await get("/episodes?since=yesterday")
            assert (code, "since must be a time" in text) == (400, True)

    asyncio.run(check())


def test_many_symbols_have_only_the_series_that_rules_read():
    status = watching({f"S{n}": prices(300, n) for n in range(3)}, config=CONFIG | {"metrics": {"detail_up_to": 2}})
    text = scraped(status)
    assert text.count('symbol="S0"') == 4 and [each.value for each in samples(text, "effmon_detailed")] == [0]
