"""Regenerates the papers' tables beside the printed values. Rewrites docs/validation.csv and its summary.

python -m benchmarks.papers
"""

import csv
import os
import re
import sys
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor

from benchmarks.markdown import DOCS, publish, table
from harness import papers
from harness.papers import ASIDES, RECURSIVE, Cell, printed

PAGE = "../harness/papers/README.md"


def all_cells(pool):
    jobs = [
        (papers.qs_table_1, printed("qs_table_1")),
        (papers.qs_tables_4_to_6, printed("qs_tables_4_to_6")),
        (papers.gr_table_1, printed("gr_table_1")),
        *(
            (work, list(printed(work.__name__)[0])[1:])
            for work in (
                papers.gr_tables_2_to_7,
                papers.gr_entropy_tests,
                papers.gr_break_tests,
                papers.review_tables_1_and_2,
            )
        ),
    ]
    for work, items in jobs:
        print(work.__name__, file=sys.stderr)
        for cells in pool.map(work, items):
            yield from cells


def reason(cell):
    """The name under which harness/papers/README.md explains a disagreement."""
    where, test = (cell.table, cell.process, cell.n), cell.test
    if cell.table.endswith("entropy tests"):
        return "entropy"
    if cell.table.endswith("break tests"):
        return break_reason(cell)
    if cell.table == "QS 1" and cell.n == 50:
        return "qs-50"
    if cell.table.startswith("QS") and cell.process in ("DGP 10", "DGP 14"):
        return "qs-processes"
    if cell.table == "GR I":
        return "gr-limit"
    if re.search(r'sup",p=|p=0.[19]', test):
        return "gr-lattice"
    misprinted_row = cell.table == "GR III" and (
        test == 'gr(norm="l1",s_max=0.5)' or (cell.process == "DGP 1.5" and "s=" not in test and "p=" not in test)
    )
    if misprinted_row or ('l1",s=' in test and where in (("GR III", "DGP 1.2", 200), ("GR III", "DGP 1.3", 200))):
        return "gr-misprints"
    if cell.process == "DGP 2.7":
        return "gr-2.7"
    return "gr-supremum" if "sup" in test and cell.n > 100 else "unexplained"


def break_reason(cell):
    if cell.process in ("DGP 2.2", "DGP 2.7", "DGP 2.12") and cell.test not in ("bai", 'cusum(kind="ols")'):
        return "breaks-nonlinear"
    if cell.test == RECURSIVE:
        return "breaks-recursive"
    if cell.test == "bai":
        return "breaks-bai"
    return "breaks-fluctuation" if cell.test.startswith("fluctuation") else "breaks-other"


def report(cells):
    tables = defaultdict(list)
    for cell in sorted(cells, key=lambda cell: cell.table in ASIDES):
        tables[cell.table].append(cell)
    rows = [[name, len(own), sum(cell.agrees for cell in own)] for name, own in tables.items()]
    publish(PAGE, "agreement", table(["table", "cells", "agree"], rows))
    rows = [(*cell, "" if cell.agrees else reason(cell)) for cell in cells if cell.table not in ASIDES]
    with (DOCS / "validation.csv").open("w") as file:
        csv.writer(file, lineterminator="\n").writerows([(*Cell._fields, "reason"), *rows])
    counts = Counter(why for *_, why in rows if why)
    publish(PAGE, "reasons", table(["reason", "cells"], [(f"`{why}`", n) for why, n in counts.items()]))


if __name__ == "__main__":
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
    with ProcessPoolExecutor(cores) as workers:
        report(list(all_cells(workers)))
