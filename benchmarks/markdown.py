"""Benchmarks write their tables into the docs, between a pair of named comments."""

import re
from pathlib import Path

DOCS = Path(__file__).parent.parent / "docs"


def table(headings, rows):
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in [headings, ["---"] * len(headings), *rows])


def publish(page, name, text):
    print(f"\n{name}\n{text}", flush=True)
    path, start, end = DOCS / page, f"<!-- {name} -->", f"<!-- /{name} -->"
    old = path.read_text() if path.exists() else ""
    block = f"{start}\n{text}\n{end}"
    new, found = re.subn(f"{re.escape(start)}.*?{re.escape(end)}", lambda _: block, old, flags=re.S)
    path.write_text(new if found else f"{old}\n{block}\n")
