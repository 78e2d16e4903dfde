"""Benchmarks write their tables into the docs, between a pair of named comments."""

import re
from pathlib import Path

DOCS = Path(__file__).parent.parent / "docs"


def table(headings, rows):
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in [headings, ["---"] * len(headings), *rows])


def publish(page, name, text):
    """Prints a table, and puts it in the page if that has a place for it."""
    print(f"\n{name}\n{text}", flush=True)
    path, start, end = DOCS / page, f"<!-- {name} -->", f"<!-- /{name} -->"
    pattern = f"{re.escape(start)}.*?{re.escape(end)}"
    path.write_text(re.sub(pattern, lambda _: f"{start}\n{text}\n{end}", path.read_text(), flags=re.S))
