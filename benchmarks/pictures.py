"""Makes the pictures in docs/ from real reports. It needs Chromium, and the tapes in $EFFMON_SHARED."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from playwright.sync_api import Page, sync_playwright

DOCS = Path(__file__).parents[1] / "docs"
LARGEST = 200_000  # bytes
SCREEN = {"width": 920, "height": 1800}
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


class Picture(NamedTuple):
    name: str
    tape: str
    last_chart: str  # the picture ends beneath the chart that has these words in its title
    flags: tuple[str, ...] = ()


PICTURES = [
    Picture("report", "tapes/ecb_eurofxref_hist.csv", "Distance from", ("--symbol", "CHF")),
    Picture("sp500", "tapes/sp500_yahoo_1950_2017.csv", "Distance from"),
    Picture("btcusd", "intraday/btcusd_1m_2019.parquet", "Price"),
]


def take(picture: Picture, page: Page, folder: Path) -> Path:
    tape, report = Path(os.environ["EFFMON_SHARED"]) / picture.tape, folder / f"{picture.name}.html"
    command = [sys.executable, "-m", "monitor", "replay", tape, *picture.flags, "--report", report]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    page.goto(report.as_uri())
    page.locator("#ticks .marks").wait_for(state="attached")  # they are unpacked after the rest is drawn
    chart = page.get_by_role("img", name=picture.last_chart).bounding_box()
    area = {"x": 0, "y": 0, "width": SCREEN["width"], "height": chart["y"] + chart["height"] + 6}
    page.screenshot(path=(path := DOCS / f"{picture.name}.png"), clip=area)
    return path


def main() -> None:
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as folder:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        page = browser.new_page(viewport=SCREEN, color_scheme="light")
        for picture in PICTURES:
            size = (path := take(picture, page, Path(folder))).stat().st_size
            print(f"{path.name}: {size:,} bytes")
            if size > LARGEST:
                sys.exit(f"{path.name} is larger than {LARGEST:,} bytes; end it at an earlier chart")


if __name__ == "__main__":
    main()
