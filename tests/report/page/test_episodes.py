"""An episode can be examined."""

import csv
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from harness.feeds import START, prices
from monitor.report import page as pages
from monitor.ticks.times import SECOND, to_nanoseconds
from tests.report.page.reading import chart, drawn_prices, expect_in_sight, read_out
from tests.report.watched import FEEDS, feed, shift_episode, watching

pytestmark = pytest.mark.server
TICKS = "Ticks of this episode"


def downloaded(page):
    with page.expect_download() as download:
        page.get_by_role("link", name="as CSV").click()
    rows = csv.DictReader(download.value.path().read_text().splitlines())
    return {to_nanoseconds(row["time"]) // SECOND - START: float(row["price"]) for row in rows}


def marks(page):
    """By name, as ticks of the chart."""
    low, high = (
        int(each.replace(",", ""))
        for each in re.findall(r"[\d,]{1,}\d|\d", page.locator("#ticks .zoom .note").inner_text())[:2]
    )
    shares = page.locator(".marks i").evaluate_all("all => all.map(i => [i.textContent, parseFloat(i.style.left)])")
    return {name: round(low + share / 100 * (high - low)) for label, share in shares for name in label.split(", ")}


def test_an_episode_has_its_own_ticks_marks_and_download(page, url):
    start, end = shift_episode()
    page.goto(f"{url}#OVER")
    expect(page.locator("#summary .episode")).to_contain_text(f"{start.message}Resolved ({end.reason}): {end.message}")
    page.get_by_role("button", name="Zoom to it").first.click()
    expect(page.locator("#examined")).to_be_focused()
    expect_in_sight(chart(page, TICKS))
    expect_in_sight(page.locator("#summary .episode"))

    ticks = downloaded(page)
    first = min(ticks)
    assert first <= start.began_index - 500
    assert list(ticks.values()) == FEEDS["OVER"][first : end.index + 501].tolist()
    wanted = {"start": start.began_index, "alert": start.index, "confirmed": end.confirmed_index, "end": end.index}
    assert {name: first + tick - 1 for name, tick in marks(page).items()} == wanted
    expect(read_out(page, TICKS, "Home", "ArrowRight")).to_contain_text(f"{ticks[first + 1]:.10g} · 2023-11-1")


def test_a_long_episode_is_examined_after_its_start_has_left_the_charts(page, serve, monkeypatch):
    values = prices(16_000, 3, 0.6, (3500, 16_000))
    monkeypatch.setattr(pages.ticks, "_MOST_WHOLE", 4000)
    values[7777] *= 0.99
    status = watching({"X": values[:1]}, live=True, points=100)
    start = next(
        each for each in feed(status, {"X": values[1:]}, first=1) if each.type == "alert" and each.family == "shift"
    )
    status.recorder.save()
    page.goto(serve(status))
    page.locator("#episodes .episode", has_text=start.message).get_by_role("button").click()
    expect(page.locator("#reason")).to_contain_text("no longer reach back to its start")
    expect(page.locator(".marks")).to_contain_text("startalert")
    first = min(ticks := downloaded(page))
    assert len(ticks) > 4000
    assert first + marks(page)["alert"] - 1 == start.index
    drawn = page.evaluate("symbolView.ticksView.chart.plot.data[1]")
    assert len(drawn) < len(ticks)
    assert (min(drawn), max(drawn)) == (min(ticks.values()), max(ticks.values()))


def test_an_old_episode_brings_its_card_and_its_patterns(page, tmp_path):
    old, new = prices(9000, 1, 0.7, (3500, 5000)), prices(3000, 2, -0.7, (1000, 3000))
    status = watching({"X": np.round(np.append(old, new * old[-1] / 100), 4)}, points=2000)
    (path := tmp_path / "report.html").write_text(pages.report(status, "tape"), "utf-8")
    page.goto(path.as_uri())
    card, commonest = page.locator("#reason .episode"), page.locator(".words span").first
    expect(card).to_contain_text("firing")
    expect(commonest).to_have_text(re.compile("up-down-up|down-up-down"))
    page.locator("#episodes [data-key=alerts] .episode", has_text="resolved").get_by_role("button").click()
    expect(card).to_contain_text("Resolved")
    expect(commonest).to_have_text(re.compile("up-up-up|down-down-down"))
    expect(page.locator("#words h3")).to_contain_text(re.compile(r"200 returns up to 2023-11-1.*, return [34],\d+"))
    expect(page.locator("#words")).to_contain_text("“flat” need not mean unchanged")


def test_charts_keep_extremes_share_an_axis_and_can_be_read(page, saved):
    page.goto(f"{saved.as_uri()}#BOTH")
    for title in ("Distance from its own normal", "against its normal", "Paper gain after costs", "Inefficiency index"):
        expect(chart(page, title)).to_be_visible()
    drawn = drawn_prices(page)
    assert (len(drawn) < 250, min(drawn), max(drawn)) == (True, FEEDS["BOTH"].min(), FEEDS["BOTH"].max())
    price = chart(page, "Price").locator(".u-over")
    price.hover()
    for readout in page.locator("#charts .readout").all():
        expect(readout).to_contain_text(re.compile(r" · 2023-11-14 2.*, return [123],\d+"))

    box = price.bounding_box()
    page.mouse.down()
    page.mouse.move(box["x"] + 0.9 * box["width"], box["y"] + 20, steps=3)
    page.mouse.up()
    expect(page.locator("#range")).to_contain_text(re.compile(r"Returns 2,[45]\d\d to 4,[45]\d\d"))
    page.get_by_role("button", name="Show all").click()
    expect(page.locator("#range")).to_contain_text("Returns 1 to 4,999")

    departures = [int(text.replace("−", "-")[:-1]) for text in page.locator(".words span:last-child").all_inner_texts()]
    assert len(departures) == 27
    assert departures[0] > 100 and abs(sum(departures)) < 27


def test_a_reports_ticks_are_bounded_and_it_says_what_is_left_out(page, tmp_path, monkeypatch):
    monkeypatch.setattr(pages, "_MOST_TICKS_BYTES", 1000)
    (path := tmp_path / "report.html").write_text(pages.report(watching({"OVER": FEEDS["OVER"]}), "tape"), "utf-8")
    page.goto(path.as_uri())
    expect(page.locator("#ticks")).to_contain_text("Its ticks are left out, to keep this file small")


def test_a_report_says_when_it_offers_only_some_of_an_episodes_ticks(page, tmp_path, monkeypatch):
    monkeypatch.setattr(pages.ticks, "_MOST_WHOLE", 1000)
    monkeypatch.setattr(pages.ticks, "_MOST_IN_A_FILE", 1000)
    monkeypatch.setattr(pages.ticks, "_STRETCHES", 10)
    (path := tmp_path / "report.html").write_text(pages.report(watching({"OVER": FEEDS["OVER"]}), "tape"), "utf-8")
    page.goto(path.as_uri())
    ticks = downloaded(page)
    expect(page.locator("#ticks")).to_contain_text(f"these {len(ticks):,} of the {max(ticks) - min(ticks) + 1:,} ticks")


def test_a_young_baseline_and_information(page, saved):
    page.goto(f"{saved.as_uri()}#YOUNG")
    expect(page.locator("#summary")).to_contain_text("learning its baseline, so shift cannot fire yet")
    page.goto(f"{saved.as_uri()}#KNOWN")
    expect(page.locator("#summary")).to_contain_text("For information, direction")
    expect(page.locator("#summary .episode, .lane:not(.info) i")).to_have_count(0)
