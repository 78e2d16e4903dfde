"""One browser tab and one server for all the page's tests. EFFMON_PAGE_WIDTHS=390,1280 runs each at both widths."""

import os

import pytest
from playwright.sync_api import expect, sync_playwright

from harness import servers
from monitor.cli.replay import _serving
from monitor.config import load_config
from monitor.report.page import report, routes
from monitor.report.status import Status
from tests.report.watched import watching

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
LIGHT = ["--disable-gpu", "--disable-software-rasterizer", "--disable-smooth-scrolling"]
HEIGHTS = {390: 664, 1000: 700, 1280: 720, 1400: 800}


@pytest.fixture(scope="package")
def tab():
    """Shared, since opening one costs more than most tests do."""
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=servers.need("chromium"), args=QUIET + LIGHT)
        yield browser.new_page()
        browser.close()


@pytest.fixture(params=map(int, os.environ.get("EFFMON_PAGE_WIDTHS", "1280").split(",")))
def width(request):
    return request.param


@pytest.fixture
def page(tab, width):
    complaints = []
    listeners = {
        "pageerror": lambda error: complaints.append(error),
        "dialog": lambda dialog: complaints.append(dialog),
        "console": lambda message: "Failed to load resource" in message.text or complaints.append(message.text),
    }
    tab.set_viewport_size({"width": width, "height": HEIGHTS[width]})
    for event, listener in listeners.items():
        tab.on(event, listener)
    yield tab
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    tab.goto("about:blank")
    tab.unroute_all(behavior="ignoreErrors")
    tab.emulate_media(color_scheme="light")
    tab.mouse.move(0, 0)
    assert complaints == []


@pytest.fixture(scope="package")
def saved(tmp_path_factory):
    (path := tmp_path_factory.mktemp("report") / "report.html").write_text(report(watching(), "tape"), "utf-8")
    return path


@pytest.fixture(scope="package")
def server():
    """Its URL, and a function that has it show another status."""
    status = Status()
    with _serving(status, load_config({"metrics": {"listen": "127.0.0.1:0"}}).metrics) as url:
        yield f"{url}/", lambda other: setattr(status, "__dict__", vars(other))


@pytest.fixture
def serve(server, monkeypatch):
    """Gives the URL at which a status is shown, with no delay."""
    monkeypatch.setattr(routes, "_FRESH_FOR_SECONDS", -1)
    monkeypatch.setattr(routes, "_FRESH_FOR_COSTS", -1)
    url, show = server
    return lambda status: show(status) or url


@pytest.fixture(scope="package")
def usual():
    return watching(live=True)


@pytest.fixture(params=["report", "live"])
def url(request, saved, serve, usual):
    return saved.as_uri() if request.param == "report" else serve(usual)


@pytest.fixture
def replay(page, cli, tmp_path):
    """Opens the report of a replay, and gives what the terminal said, on one line."""

    def run(*arguments):
        status, out, _ = cli("replay", *arguments, "--report", tmp_path / "report.html")
        assert status == 0
        page.goto((tmp_path / "report.html").as_uri())
        return " ".join(out.split())

    return run
