"""Writing to a terminal. Users' text is never read as markup or as control codes."""

import logging
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from rich.console import Console, RenderableType
    from rich.table import Table
    from rich.text import Text

_WIDTH_IN_A_PIPE = 200
_WIDTH_OF_A_FULL_TABLE = 145


def _output() -> "Console":
    from rich.console import Console  # slow to import, and output for programs does without it

    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = _WIDTH_IN_A_PIPE
    return console


def show(*parts: "RenderableType") -> None:
    """Print each part to standard output, without the spaces that pad a table's lines."""
    console = _output()
    with console.capture() as captured:
        for part in parts:
            console.print(part)
    print("\n".join(line.rstrip() for line in captured.get().split("\n")), end="", flush=True)


def printable(text: str) -> str:
    """Spell out the control characters in a text."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def table(headings: Iterable[str], rows: Iterable[Iterable["str | Text"]], title: str = "") -> "Table":
    """Make a table of plain text. A column whose heading starts with `>` is aligned to the right."""
    from rich import box
    from rich.table import Table
    from rich.text import Text

    is_narrow = _output().width < _WIDTH_OF_A_FULL_TABLE
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=is_narrow, title_justify="left")
    grid.title = Text(printable(title), "bold") if title else None
    for heading in headings:
        right = heading.startswith(">")
        justify: Literal["left", "right"] = "right" if right else "left"
        grid.add_column(Text(heading.lstrip(">")), justify=justify, overflow="fold", no_wrap=right)
    for row in rows:
        grid.add_row(*(cell if isinstance(cell, Text) else Text(printable(cell)) for cell in row))
    return grid


def format_pvalue(pvalue: float | None) -> str:
    if pvalue is None:
        return "-"
    return f"{pvalue:.3f}" if pvalue >= 0.001 else f"{pvalue:.0e}"


class RateLimit(logging.Filter):
    """Lets each kind of message through a few times a minute, and counts the rest."""

    BURST = 20
    PERIOD = 60.0

    def __init__(self) -> None:
        super().__init__()
        self._periods: dict[object, tuple[float, int]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        # Information is progress, which paces itself.
        if record.levelno < logging.WARNING:
            return True
        kind, now = (record.pathname, record.lineno), time.monotonic()
        began, count = self._periods.get(kind, (now, 0))
        if now - began >= self.PERIOD:
            if count > self.BURST:
                record.msg = f"{record.msg} ({count - self.BURST} similar messages were left out)"
            began, count = now, 0
        self._periods[kind] = began, count + 1
        return count < self.BURST


class _Handler(logging.Handler):
    def __init__(self, timestamps: bool) -> None:
        super().__init__()
        self._timestamps = timestamps

    def emit(self, record: logging.LogRecord) -> None:
        line = printable(record.getMessage())
        if record.levelno >= logging.WARNING:
            line = f"{record.levelname.lower()}: {line}"
        if self._timestamps:
            line = time.strftime("%Y-%m-%dT%H:%M:%SZ ", time.gmtime(record.created)) + line
        if record.exc_info:
            line += "\n" + logging.Formatter().formatException(record.exc_info)
        with suppress(OSError):  # a log on a full disk must not stop the ticks, and there is nowhere else to say so
            sys.stderr.write(f"{line}\n")  # which a progress bar or a live table redirects, to scroll above itself
            sys.stderr.flush()


def start_logging(*, timestamps: bool = False, limited: bool = False) -> None:
    """Send effmon's own log to standard error, and silence the libraries'."""
    handler = _Handler(timestamps)
    if limited:
        handler.addFilter(RateLimit())
    logger = logging.getLogger("monitor")
    logger.handlers = [handler]
    logger.setLevel(logging.INFO)
    logging.getLogger().handlers = [logging.NullHandler()]
