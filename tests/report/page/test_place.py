"""The reader keeps their place, with a mouse, a keyboard or a finger, among few symbols or many."""

import json
import re

import pytest
from playwright.sync_api import expect

from harness import servers
from harness.feeds import prices
from monitor.cli.replay import _serving
from monitor.config import load_config
from monitor.report.page import report
from tests.report.page.reading import chart, expect_in_sight, names, read_out, refresh
from tests.report.watched import FEEDS, LENGTH, feed, watching

pytestmark = pytest.mark.server


@pytest.mark.parametrize("width", [1280])
def test_sorting_by_a_figure(page, url):
    page.goto(url)
    page.get_by_role("button", name="Show more").click()
    for order in ("descending", "ascending"):
        page.get_by_role("button", name="Inefficiency").click()
        expect(page.locator(f"th[aria-sort={order}]")).to_have_text("Inefficiency")
        *known, flat, brief = page.locator("#table td:nth-last-child(4)").all_text_contents()
        assert (known, flat, brief) == (sorted(known, key=float, reverse=order == "descending"), "–", "–")


@pytest.mark.parametrize("url", ["live"], indirect=True)
def test_a_reload_finds_everything_as_it_was(page, url):
    page.goto(url)
    page.get_by_role("button", name="Show more").click()
    page.get_by_role("button", name="Symbol").click()
    expect(names(page)).to_have_text(sorted(FEEDS, key=str.lower))
    page.get_by_role("searchbox").fill("er")
    names(page).get_by_role("link", name="OVER", exact=True).click()
    page.get_by_role("button", name="Zoom to it").first.click()
    expect(chart(page, "Ticks of this")).to_be_visible()
    page.get_by_role("button", name="Zoom in").click()
    page.evaluate("scrollTo(0, 900)")
    zoomed = page.locator("#range").text_content()
    page.reload()
    expect(page.locator("#range")).to_have_text(zoomed)
    expect(names(page)).to_have_text(["EARLIER", "LATER/USD +", "OVER"])
    servers.wait_for(lambda: page.evaluate("scrollY") == 900)

    page.get_by_role("searchbox").fill("you")
    expect(page.locator("h2")).to_have_text("YOUNG")
    page.get_by_role("searchbox").fill("nothing")
    expect(page.locator("#detail")).to_be_hidden()
    page.get_by_role("searchbox").fill("")
    expect(names(page)).to_have_count(len(FEEDS))


def test_a_refresh_keeps_a_click_and_a_selection(page, serve):
    status = watching({"A": prices(LENGTH), "B": prices(LENGTH, 1), "C": FEEDS["EARLIER"][:3500]}, live=True)
    page.goto(serve(status))
    page.get_by_role("link", name="B", exact=True).hover()
    page.mouse.down()
    feed(status, {"C": FEEDS["EARLIER"][3500:]}, first=3500)  # which puts it first
    with page.expect_response("**/page/symbol*"):
        page.evaluate("void refresh()")
    page.mouse.up()
    expect(names(page)).to_have_text(["C", "A", "B"])
    expect(page.locator("h2")).to_have_text("B")

    for turn, selector in enumerate(("#table .why", "td.name >> text=B")):
        page.locator(selector).select_text()
        selected = page.evaluate("String(getSelection())")
        feed(status, {"B": FEEDS["BOTH"][3500 + 700 * turn :][:700]}, first=LENGTH + 700 * turn)
        refresh(page)
        expect(page.locator("#facts")).to_contain_text(f"{LENGTH + 700 * turn + 699:,} returns")
        assert page.evaluate("String(getSelection())") == selected != ""
    expect(names(page).first).to_have_text("B")


@pytest.mark.parametrize("url", ["live"], indirect=True)
def test_the_keyboard_goes_to_a_symbol_reads_its_chart_and_comes_back(page, url):
    page.goto(url)
    (link := names(page).get_by_role("link", name="EARLIER")).press("Enter")
    expect(page.get_by_role("heading", name="EARLIER", exact=True)).to_be_focused()
    readout = read_out(page, "Price", "End")
    expect(readout).to_have_text(f"{FEEDS['EARLIER'][-1]:.10g} · 2023-11-14 23:36:39, return 4,999")
    expect(read_out(page, "Price", "ArrowLeft")).to_contain_text(re.compile(r"return 4,9(?!99)"))
    expect(readout).to_have_attribute("aria-live", "polite")
    (button := page.get_by_role("button", name="Zoom in")).press("Enter")
    refresh(page)
    expect(button).to_be_focused()
    page.get_by_role("link", name="Back to the overview").press("Enter")
    expect_in_sight(page.locator("#headline"))
    expect(link).to_be_focused()
    page.go_back()
    expect_in_sight(page.get_by_role("heading", name="EARLIER", exact=True))


@pytest.mark.parametrize("width", [390])
def test_a_finger_has_room(page, saved):
    page.goto(saved.as_uri())
    expect(chart(page, "Ticks of this")).to_be_visible()
    controls = page.locator("a:visible, button:visible, input:visible, summary:visible")
    sides = controls.evaluate_all("all => all.map((node) => Math.min(node.offsetWidth, node.offsetHeight))")
    assert len(sides) > 20
    assert min(sides) >= 44


def test_many_symbols(page, serve, tmp_path):
    status = watching({f"S{i}": prices(3) for i in range(1000)} | {"EARLIER": FEEDS["EARLIER"]}, points=20)
    table = json.loads(servers.get(f"{serve(status)}page/overview?limit=100000")[1])
    assert (table["total"], len(table["symbols"]), table["symbols"][0]["symbol"]) == (1001, 500, "EARLIER")
    assert servers.get(f"{serve(status)}page/overview?limit=x")[0] == 400
    (path := tmp_path / "report.html").write_text(report(status, "many"), "utf-8")
    page.goto(path.as_uri())
    expect(page.locator("#totals")).to_contain_text("charts for the 200 most urgent")
    page.get_by_role("searchbox").fill("s999")
    expect(page.locator("#summary")).to_contain_text("charts and episodes are left out")


def test_behind_a_proxy_with_a_password(page, usual, monkeypatch):
    monkeypatch.setenv("PAGE_PASSWORD", "secret")
    settings = {"listen": "127.0.0.1:0", "username": "desk", "password_env": "PAGE_PASSWORD"}
    with _serving(usual, load_config({"metrics": settings}).metrics) as url:
        page.goto(url.replace("//", "//desk:secret@"))
        names(page).get_by_role("link", name="OVER", exact=True).click()
        expect(page.locator(".marks")).to_contain_text("end")

        def forward(route):
            inner = f"{url}/{route.request.url.partition('/effmon')[2].lstrip('/')}"
            route.fulfill(response=route.fetch(url=inner, headers={"Authorization": "Basic ZGVzazpzZWNyZXQ="}))

        page.route("**/effmon**", forward)
        page.route("**/effmon/**", forward)
        page.goto(f"{url}/effmon#OVER")
        expect(page.get_by_role("link", name="as CSV")).to_have_attribute(
            "href", re.compile(r"/effmon/episodes/\w+.csv")
        )
        page.unroute_all(behavior="ignoreErrors")
        page.goto("about:blank")
