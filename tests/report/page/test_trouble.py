"""Trouble is always in view."""

import re
from urllib.parse import quote, quote_plus

import numpy as np
import pytest
from playwright.sync_api import expect

from harness.feeds import SMALL, prices
from monitor.report.health import SourceHealth
from tests.report.page.reading import colour, expect_in_sight, names, refresh
from tests.report.watched import CONFIG, FEEDS, LENGTH, MOST_URGENT, feed, frozen, watching

pytestmark = pytest.mark.server
RED, MOMENT = "rgb(196, 50, 31)", r"\d{4}-\d\d-\d\d[\d :]* UTC"


@pytest.mark.parametrize(("url", "width"), [("live", 390), ("report", 1280)], indirect=["url"])
def test_a_firing_symbol_and_its_explanation_need_no_scrolling(page, url, width):
    page.goto(url)
    expect(page.locator("#headline")).to_contain_text("3 symbols are firing")
    expect(page.locator("tbody", has_text="LATER")).to_contain_text("shift firing, not confirmed")
    assert names(page).all_text_contents()[: len(MOST_URGENT)] == MOST_URGENT
    first = page.locator("tbody").first
    for words in ("BOTH", "shift firing, confirmed", "tradable firing", "a trade after costs"):
        expect_in_sight(first.get_by_text(words))
    expect(page.locator("#reason")).to_contain_text("shift firing")  # which pages, though tradable is firing too
    assert page.evaluate("document.documentElement.scrollWidth") <= width

    # As from a notification.
    for address in (quote_plus("LATER/USD +"), quote("later/usd +", safe="")):
        page.goto("about:blank")
        page.goto(f"{url}#{address}")
        expect_in_sight(page.get_by_role("heading", name="LATER/USD +", exact=True))
        expect_in_sight(page.locator("#summary .episode"))
    page.goto(f"{url}#100%")
    expect(page.locator("#summary")).to_contain_text("100%There is no such symbol")


def test_a_frozen_price_is_counted_coloured_and_ranked_as_trouble(page, serve):
    feeds = {f"S{seed}": prices(300, seed) for seed in range(12)} | {"STUCK": np.append(prices(300), np.full(300, 99))}
    page.goto(serve(watching(feeds, live=True, config=SMALL | {"alerts": {"families": ["shift"]}})))
    expect(page.locator("#headline")).to_contain_text(re.compile(r"^1 symbol is frozen\."))
    expect(names(page).first).to_have_text("STUCK")
    expect(page.locator("tbody").first.get_by_text("frozen")).to_have_css("background-color", RED)
    assert (colour(page.locator("#headline")), page.title()) == (RED, "(1) effmon")


def test_a_silent_daemon_is_told_wherever_the_reader_is(page, serve, usual):
    page.goto(f"{serve(usual)}#CALM0")
    expect(page.locator("#facts .state")).to_have_text("ok")
    page.get_by_role("heading", name="Tests", exact=True).scroll_into_view_if_needed()
    for answer, words in ((lambda route: route.abort(), "No answer"), (lambda r: r.fulfill(status=401), "Signed out")):
        page.route("**/page/*", answer)
        refresh(page)
        expect(page.get_by_role("alert")).to_contain_text(re.compile(f"^{words} since {MOMENT}"))
        expect_in_sight(page.get_by_role("alert"))
        expect(page).to_have_title(re.compile(f"^⚠ {words} since {MOMENT}"))
        expect(page.locator("#facts .state")).to_have_text("unknown")
    page.unroute("**/page/*")
    refresh(page)
    expect(page.locator("#warning")).to_be_empty()
    expect(page.locator("#facts .state")).to_have_text("ok")


def test_the_headline_leads_with_an_outage_until_ticks_come_back(page, serve):
    status = watching({"EARLIER": FEEDS["EARLIER"]}, live=True, ago=10**6)
    page.goto(serve(status))
    for place in ("#headline", "#warning"):
        expect(page.locator(place)).to_contain_text(re.compile(f"^No ticks since {MOMENT}: every feed is silent"))
    expect(page.locator("#summary .episode")).to_contain_text("not judged while the symbol is stale")
    assert colour(page.locator("#headline")) == RED
    assert "is firing" not in page.locator("#headline").inner_text()

    status.health.connected = False
    refresh(page)
    expect(page.locator("#warning")).to_contain_text("not connected to its source")
    tests = page.locator("#tests").inner_text()
    assert not re.search(r"subscribed|stale_after|\w\(\w+=", page.locator("body").inner_text().replace(tests, ""))

    page.get_by_role("button", name="Zoom in").click()
    zoomed = page.locator("#range").text_content()
    status.health.connected = True
    feed(status, {"EARLIER": FEEDS["EARLIER"][-1:]}, first=LENGTH)
    expect(page.locator(".lane:not(.info) i")).to_have_class([re.compile("firing")])  # by the page's own timer
    expect(page.locator("#warning")).to_be_empty()
    expect(page.locator("#range")).to_have_text(zoomed)


def test_one_source_that_is_down_is_named(page, serve):
    status = watching({"a:X": prices(9), "b:X": prices(9)}, live=True)
    status.health.sources = {"a": SourceHealth(connected=True), "b": SourceHealth()}
    page.goto(serve(status))
    expect(page.get_by_role("alert")).to_contain_text("Not connected to b:")
    expect(page.locator("tbody", has_text="not trusted").locator("a")).to_have_text(["b:X"])


def test_a_restart_is_called_starting_and_the_last_view_stays(page, serve, usual):
    page.goto(f"{serve(usual)}#BOTH")
    expect(page.locator("#facts")).to_contain_text("4,999 returns")
    starting = watching({"X": prices(1)}, live=True)
    starting.engines = ()
    starting.health.recovering = True
    serve(starting)
    refresh(page)
    expect(page.locator("#warning")).to_contain_text(re.compile(f"^Starting.* is from {MOMENT}"))
    expect(page.locator("#facts")).to_contain_text("4,999 returns")
    expect(names(page).first).to_have_text("BOTH")

    page.reload()
    expect(page.locator("#headline")).to_have_text("Starting.")
    expect(page.locator("#facts")).to_have_text("BOTHIt will be shown when effmon has started.")


def test_an_incident_does_not_hide_another_symbol_and_leads_to_its_own(page, serve):
    together = {f"T{seed}": frozen(seed, 4000 + 10 * seed) for seed in range(5)}
    alone = {"ALONE": frozen(9, 3000)}
    page.goto(serve(watching(together | alone, live=True, config=CONFIG)))
    incident = page.locator("#incidents .incident")
    expect(incident).to_have_count(1)
    expect(incident).to_contain_text("feed (frozen) began together on 5 symbols, all confirmed")
    expect(names(page).first).to_have_text("ALONE")
    expect(page.locator("tbody").first).to_contain_text("feed firing, confirmed")
    expect(page.locator("#table .why")).to_have_count(1)
    incident.get_by_text("Its 5 symbols").click()
    refresh(page)
    assert sorted(incident.get_by_role("link").all_inner_texts()) == list(together)
    incident.get_by_role("link", name="T3").click()
    expect(page.locator("h2")).to_have_text("T3")
    expect(page.locator("#examined")).to_be_focused()
    expect(page.locator(".marks")).to_contain_text("alert, confirmed")
