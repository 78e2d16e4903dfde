"""The report says only what is so."""

import html
import re
from importlib.resources import files

import numpy as np
import pytest
from playwright.sync_api import expect

from harness import servers
from harness.feeds import AWKWARD_SYMBOLS, SMALL, interleaved, messages, prices, write_csv
from monitor import __version__
from tests.report.page.reading import expect_in_sight, names, read_out
from tests.report.watched import FEEDS

pytestmark = pytest.mark.server
WTI = files("monitor") / "data" / "wti.csv"


def test_a_price_that_never_moved_and_a_short_tape_are_no_all_clear(page, replay, tmp_path):
    assert replay(write_csv(tmp_path / "a.csv", messages([100.0] * 5000))).startswith("The price never moved.")
    expect(page.locator("#headline")).to_have_text("The price never moved.")
    assert not re.search("warming|Patterns|down-|Inefficiency", page.locator("body").inner_text())

    said = replay(write_csv(tmp_path / "b.csv", messages(prices(800))))
    headline = "1 symbol is too short for a window of 1,000 returns; try a smaller --window, or effmon test."
    assert said.startswith(f"{headline} X:")
    expect(page.locator("#headline")).to_have_text(headline)


def test_a_constant_window_has_no_patterns(page, replay, tmp_path):
    values = np.concatenate([prices(2000), np.full(4000, 100.0), prices(2000, 1)])
    replay(write_csv(tmp_path / "a.csv", messages(values)))
    expect(page.locator(".words li")).to_have_count(27)
    page.get_by_role("button", name="Zoom in").click(click_count=2)
    expect(page.locator("#words")).to_contain_text(re.compile("^No patterns in .* did not move"))
    expect(page.locator(".words li")).to_have_count(0)


def test_it_has_the_terminals_figures_in_the_series_zone_and_says_how_it_was_made(page, replay):
    said = replay(WTI, "--timezone=Asia/Tokyo", "--fee=2.5bp", "--end=2019-01-03", "--drop-bad-prints")
    assert "with times in Asia/Tokyo" in said
    began = re.search(r"dependence \(.*?([\d-]{10}) to the end", said)[1]
    expect(page.locator("#summary")).to_contain_text(f"dependence since {began}:")
    expect(page.locator("#range")).to_contain_text("with times in Asia/Tokyo")
    last = page.locator(".tests tr", has_text="Patterns of return sizes").locator(".figure").nth(1).inner_text()
    expect(read_out(page, "Patterns of return sizes", "End")).to_contain_text(f"{last} · 2018-11-30, return 8,300")
    assert "the last at 2018-11-30" in said
    for row in page.locator(".tests tbody tr").all():
        assert " ".join([row.locator("code").inner_text(), *row.locator(".figure").all_inner_texts()]) in said

    (least,) = re.findall(
        r"The least efficient period .*? up to ([\d-]+), with an inefficiency index of ([\d.]+)\.", said
    )
    expect(page.locator("#summary")).to_contain_text("up to {}, with an inefficiency index of {}".format(*least))
    page.get_by_role("button", name="Show that period").click()
    expect(read_out(page, "Inefficiency index", "End")).to_contain_text(re.compile(f"^{least[1]} .* {least[0]},"))
    made = ["Fee2.5 bp", "Barsnone", "Hoursalways open", "Filternone", "Drop bad printsyes", "Dropped ticks"]
    for words in (*made, f"effmon {__version__}", "Only the prices up to 2019-01-03"):
        expect(page.locator("#made")).to_contain_text(words)


def test_on_paper_it_has_every_symbol_and_whole_charts(page, saved):
    page.emulate_media(color_scheme="dark")
    page.goto(saved.as_uri())
    expect(page.locator(".marks")).to_be_attached()
    page.evaluate("""addEventListener("beforeprint", () => window.printed = {
        rows: document.querySelectorAll("td.name").length,
        edge: Math.max(...[...document.querySelectorAll("canvas, table")].map((n) => n.getBoundingClientRect().right))
            - document.body.getBoundingClientRect().left,
        marks: [".lane i", ".words i"].map((s) => getComputedStyle(document.querySelector(s)).printColorAdjust),
        paper: getComputedStyle(document.body).backgroundColor})""")
    page.pdf(format="A4")
    printed = page.evaluate("printed")
    assert 600 < printed.pop("edge") <= (210 - 2 * 14) / 25.4 * 96
    assert printed == {"rows": len(FEEDS), "marks": ["exact"] * 2, "paper": "rgb(255, 255, 255)"}
    expect(names(page)).to_have_count(8)


def test_it_works_in_a_notebooks_frame(page, saved, tmp_path):
    report_in_a_frame = html.escape(saved.read_text("utf-8"))
    frame = f'<iframe sandbox="allow-scripts" width=95% height=600 srcdoc="{report_in_a_frame}"></iframe>'
    (notebook := tmp_path / "notebook.html").write_text(f"<meta charset=utf-8>{frame}<p style='height:200vh'>", "utf-8")
    page.goto(notebook.as_uri())
    inside = page.frame_locator("iframe")
    inside.get_by_role("link", name="LATER").click()
    expect_in_sight(inside.get_by_role("heading", name="LATER"))
    expect(inside.locator(".marks")).to_contain_text("alert")
    inside.get_by_role("link", name="Back to the overview").click()
    expect_in_sight(inside.get_by_role("link", name="LATER"))
    assert (page.url, page.evaluate("scrollY")) == (notebook.as_uri(), 0)


def test_users_text_stays_text_and_nothing_is_fetched(page, replay, tmp_path):
    symbols = [*AWKWARD_SYMBOLS, "<img src=x onerror=alert(1)>", "__proto__"]
    tape = write_csv(tmp_path / "<b>.csv", interleaved(symbols, 300) + messages([5.0] * 300, "FLAT") + messages([5.0]))
    (tmp_path / "c.toml").write_text(servers.toml(SMALL))
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    replay(tape, "-c", tmp_path / "c.toml")
    page.get_by_role("button", name="Show more").click()
    for symbol in ["FLAT", "X", *symbols]:
        page.locator("#table").get_by_role("link", name=symbol, exact=True).dispatch_event("click")
        expect(page.locator("h2")).to_have_text(symbol)
    expect(page.locator("img, h1 b")).to_have_count(0)
    assert len(requests) == 1
