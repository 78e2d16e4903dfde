"""Ways to look at the page."""

from playwright.sync_api import expect


def names(page):
    return page.locator("td.name")


def expect_in_sight(locator):
    expect(locator).to_be_in_viewport(ratio=1)


def refresh(page):
    """As the timer does every two seconds."""
    page.evaluate("refresh()")


def chart(page, title):
    return page.get_by_role("img", name=title)


def read_out(page, title, *keys):
    """What a chart says after these keys."""
    for key in keys:
        chart(page, title).press(key)
    return page.locator("figure", has=chart(page, title)).locator(".readout")


def drawn_prices(page):
    return page.evaluate("symbolView.charts[0].plot.data[1]")


def colour(locator):
    return locator.evaluate("node => getComputedStyle(node).color")
