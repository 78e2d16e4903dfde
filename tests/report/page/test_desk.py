"""A desk with awkward names, prices and faults, on a phone, a small laptop and a large screen."""

import re
import time

import numpy as np
import pytest
from playwright.sync_api import expect

from harness.feeds import START, prices
from monitor.report.page import report
from monitor.ticks import Ticks, tick_rows
from monitor.ticks.times import SECOND
from tests.report.page.reading import chart, expect_in_sight, names, refresh
from tests.report.watched import LENGTH, feed, frozen, watching

pytestmark = [pytest.mark.server, pytest.mark.parametrize("width", [390, 1000, 1400])]
LONG = "vendor_with_a_long_name:SPXW_2027_01_15_C_04800000_weekly_settlement_pm"
NOTE = "<img src=x onerror=alert(1)> =1+1 " + "w" * 120
DAY = 86_400


def twice_frozen():
    values = frozen(1, 2000, 2600)
    values[4000:4300] = values[3999]
    return values


def desk(live):
    status, now = watching({"S2": prices(1)}, live=live), int(time.time()) - START - LENGTH
    for name, days in (("LAST WEEK", 3), ("LAST MONTH", 30)):
        feed(status, {name: frozen(days, 3000, 3400)}, first=now - days * DAY)
    feeds = {name: prices(300, seed) for seed, name in enumerate(["S10", "S9", "Éclair", "Nestlé", "Edge", "Zinc"])}
    feeds |= {LONG: frozen(2, 1000), "JUST FROZEN": frozen(4, LENGTH - 120), "TWICE": twice_frozen()}
    feeds |= {"HUGE": np.round(prices(LENGTH, 5) * 2e7), "TINY": prices(LENGTH, 6) * 1.234e-7}
    feed(status, feeds, first=now)
    status.episodes.mark(status.episodes.find(symbol="TWICE", family="feed")[0].episode, "false", NOTE)
    return status


@pytest.fixture(scope="module")
def daemon():
    return desk(live=True)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    (path := tmp_path_factory.mktemp("desk") / "report.html").write_text(report(desk(live=False), LONG), "utf-8")
    return path.as_uri()


@pytest.fixture
def urls(file, serve, daemon):
    return file, serve(daemon)


@pytest.fixture
def url(urls, width):
    """The two share their script, so each has some of the widths."""
    return urls[width == 1000]


def expect_to_fit(page, width):
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_nothing_is_wider_than_the_screen_or_broken_in_mid_word(page, urls, width):
    for url in urls:
        page.goto(f"{url}#{LONG}")
        expect(page.locator("#tests")).to_contain_text("constant")
        page.get_by_role("button", name="Show more").click()
        expect(names(page)).to_have_count(14)
        expect_to_fit(page, width)
        lines = page.locator("#tests td", has_text=re.compile("^constant")).evaluate_all(
            """cells => cells.map((cell) => {
                const word = new Range();
                word.setStart(cell.firstChild, 0), word.setEnd(cell.firstChild, 8);
                return word.getClientRects().length;
            })"""
        )
        assert set(lines) == {1}
        if page.get_by_role("button", name="Inefficiency").is_visible():
            expect(page.locator("#figures")).to_contain_text("last window", use_inner_text=True)
        else:
            assert width == 390


def test_long_axis_labels_are_whole_and_the_charts_line_up(page, file):
    page.goto(file)
    page.evaluate("""() => {
        const draw = CanvasRenderingContext2D.prototype.fillText;
        window.labels = [];
        CanvasRenderingContext2D.prototype.fillText = function (text, x, y) {
            if (this.textAlign === "right") labels.push([text, x - this.measureText(text).width]);
            draw.call(this, text, x, y);
        };
    }""")
    for symbol in ("HUGE", "TINY"):
        page.goto(f"{file}#{symbol}")
        expect(page.locator("h2")).to_have_text(symbol)
        edges = page.locator("#charts figure:not(.small) .u-over, .lane div")
        assert len({round(each.bounding_box()["x"]) for each in edges.all()}) == 1
    labels = page.evaluate("labels")
    assert any(len(text) >= 10 for text, _ in labels)
    assert min(left for _, left in labels) >= 0


def test_back_finds_the_place_in_the_list(page, url):
    page.goto(url)
    page.get_by_role("button", name="Show more").click()
    expect(names(page)).to_have_count(14)
    for back in (page.go_back, page.get_by_role("link", name="Back to the overview").click):
        link = names(page).get_by_role("link").last
        link.evaluate("node => node.scrollIntoView({block: 'center'})")
        top = page.evaluate("scrollY")
        link.click()
        expect(page.locator("h2")).to_be_focused()
        assert page.evaluate("scrollY") > top > 0
        back()
        expect(link).to_be_focused()
        assert page.evaluate("scrollY") == top


def test_with_the_daemon_down_the_banner_shows_and_no_symbol_has_anothers_data(page, serve, daemon, width):
    page.goto(f"{serve(daemon)}#TWICE")
    expect(chart(page, "Ticks of this")).to_be_visible()
    page.route("**/page/*", lambda route: route.abort())
    refresh(page)
    names(page).get_by_role("link", name="JUST FROZEN").click()
    expect(page.locator("#facts")).to_have_text("JUST FROZENIt will be shown when effmon answers.")
    expect(page.locator("#detail canvas, #detail .episode")).to_have_count(0)
    expect_in_sight(page.get_by_role("alert"))
    expect_to_fit(page, width)
    page.unroute("**/page/*")
    refresh(page)
    expect(page.locator("#facts")).to_contain_text("not trusted (frozen)")


def test_a_card_counts_from_the_beginning_and_all_keeps_it_and_its_ticks(page, serve, daemon):
    older = daemon.episodes.find(symbol="TWICE", family="feed")[-1]
    page.goto(f"{serve(daemon)}#TWICE")
    page.locator(f'#episodes [data-key="{older.episode}"]').get_by_role("button").click()
    page.get_by_role("button", name="Show all").click()
    began, end = (older.row()[name][:19].replace("T", " ") for name in ("began", "end"))
    assert older.began < older.start
    expect(page.locator("#reason")).to_contain_text(f"{began} to {end}, lasted {older.seconds // 60:.0f} min")
    expect(page.get_by_role("link", name="as CSV")).to_have_attribute("href", re.compile(older.episode))


def test_names_are_found_and_sorted_as_people_do(page, url):
    page.goto(url)
    page.get_by_role("button", name="Show more").click()
    page.get_by_role("button", name="Symbol").click()
    first = ["Éclair", "Edge", "HUGE", "JUST FROZEN", "LAST MONTH", "LAST WEEK", "Nestlé", "S2", "S9", "S10"]
    expect(names(page)).to_have_text([*first, "TINY", "TWICE", LONG, "Zinc"])
    for text, name in (("NESTLE", "Nestlé"), ("e\u0301cl", "Éclair")):
        page.get_by_role("searchbox").fill(text)
        expect(names(page)).to_have_text([name])


def test_every_freeze_is_counted_and_none_that_goes_on_is_called_over(page, url):
    page.goto(url)
    expect(page.locator("#headline")).to_contain_text("2 symbols are frozen")
    for name in (LONG, "JUST FROZEN"):
        row = page.locator("tbody", has_text=name).first
        expect(row).to_contain_text("not trustedfeed firing, confirmed: frozen")
        expect(row).not_to_contain_text(re.compile("over|earlier"))


def test_history_has_the_day_and_the_week_with_marks_as_text(page, serve, daemon, width):
    page.goto(serve(daemon))
    day, week = (page.locator("#history > div").nth(place) for place in range(2))
    expect(day.locator("h3")).to_have_text("In the last 24 hours: 4 confirmed episodes")
    expect(day.locator("li a")).to_have_text(["JUST FROZEN", "TWICE", "TWICE", LONG])
    expect(day.locator(".mark")).to_have_text(f"Marked false: {NOTE}")
    expect(week.locator("li")).to_have_text([re.compile(r"LAST WEEK frozen \(feed\) lasted 6 min 4\d s")])
    expect_to_fit(page, width)
    day.locator("li", has_text="Marked").get_by_role("link").click()
    expect(page.locator("#reason")).to_contain_text(f"Marked false: {NOTE}")
    expect(page.locator("img")).to_have_count(0)


def test_twenty_silent_symbols_are_one_incident(page, serve, width):
    status = watching({"ON": prices(1)}, live=True)
    feed(status, {f"Q{seed}": prices(3000, seed) for seed in range(20)}, ago=600)
    status.recorder.add(status.ticks, None, status.engines[0].advance(time.time_ns()))
    page.goto(serve(status))
    expect(page.locator("#headline")).to_contain_text("20 symbols are silent")
    expect(incident := page.locator("#incidents .incident")).to_contain_text("(silent) began together on 20 symbols")
    expect(page.locator("#history .incident")).to_have_count(1)
    expect(page.locator("#table .why")).to_have_count(0)
    incident.get_by_text("Its 20 symbols").click()
    expect(incident.locator("li").first).to_contain_text(re.compile(r"still open; seen \d+ min, usual 1 s"))
    expect_to_fit(page, width)


@pytest.fixture(scope="module")
def two_vendors(tmp_path_factory):
    """In the last ten minutes, b is 30 s behind a."""
    walk = prices(2400, 7)
    feeds = {"a:X": walk, "b:X": np.append(walk[:1800], walk[1770:-30])}
    statuses = [watching({name: own[:1] for name, own in feeds.items()}, live=live) for live in (False, True)]
    for status in statuses:
        rows = tick_rows(2 * len(walk) - 2)
        rows["value"], rows["symbol"] = np.column_stack(list(feeds.values()))[1:].ravel(), np.arange(len(rows)) % 2
        rows["time"] = (START + 1 + np.arange(len(rows)) // 2) * SECOND
        status.recorder.add(2, ticks := Ticks(list(feeds), rows), status.engines[0].run(ticks, time.time_ns()))
    (path := tmp_path_factory.mktemp("peers") / "report.html").write_text(report(statuses[0], "tape"), "utf-8")
    return feeds, path.as_uri(), statuses[1]


def test_an_episode_and_its_peer_are_on_one_chart(page, serve, two_vendors, width):
    feeds, file, status = two_vendors
    for url in (file, serve(status)):
        page.goto(url)
        expect(page.locator("#reason")).to_contain_text(re.compile("behind.*seen 30 s, usual 0 s, against a:X"))
        expect(page.locator("#ticks .key")).to_have_text(["b:X", "a:X"])
        _, own, peer = page.evaluate("symbolView.ticksView.chart.plot.data")
        assert (own[-900:], peer[-900:]) == (feeds["b:X"][-900:].tolist(), feeds["a:X"][-900:].tolist())
        expect_to_fit(page, width)


def test_the_least_efficient_period_has_its_own_patterns_and_no_rule_paid(page, file):
    for symbol in ("HUGE", "TINY"):
        page.goto(f"{file}#{symbol}")
        expect(page.locator("h2")).to_have_text(symbol)
        (end,) = re.findall(r"returns up to (.*?), with an ineff", page.locator("#others").inner_text())
        page.get_by_role("button", name="Show that period").click()
        expect(page.locator("#words h3")).to_contain_text(f"up to {end}")
    for place in ("#headline", "#episodes"):
        expect(page.locator(place)).to_contain_text("No simple rule made money after costs.")
