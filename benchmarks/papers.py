"""Regenerates the papers' tables beside the printed values. Rewrites the tables in docs/validation.md.

python -m benchmarks.papers
"""

import csv
import math
import re
import zlib
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import stats

from benchmarks import processes
from benchmarks.markdown import DOCS, publish, table
from monitor.nulls import limit_table
from monitor.stats.samples import Samples
from monitor.stats.spec import parse_spec
from tests.oracles import literal

TOLERANCE = 3.29  # standard errors of the difference: one cell in a thousand misses by chance
CELLS_AT_ONCE = 1_000_000
STRICT = "GR II to VII with the default, strict inequality"


class Cell(NamedTuple):
    table: str
    process: str
    n: int | str
    test: str
    printed: float
    ours: float
    agrees: bool


def printed(name):
    with (Path(__file__).parent / "printed" / f"{name}.csv").open() as file:
        return list(csv.DictReader(file, delimiter=";", quoting=csv.QUOTE_NONE))


def draw_statistics(process, n, texts, runs, seed):
    """Each spec's statistic in `runs` samples. The first few are checked against the literal formulas."""
    rng, specs = np.random.default_rng(zlib.crc32(seed.encode())), {text: parse_spec(text) for text in texts}
    found, step = defaultdict(list), max(CELLS_AT_ONCE // n, 1)
    for first in range(0, runs, step):
        x = np.ascontiguousarray(process(rng, min(step, runs - first), n))
        samples = Samples(x, x, [0] * len(x))
        for text, spec in specs.items():
            found[text].append(spec.test.statistics(samples))
            if not first:
                np.testing.assert_allclose(found[text][0][:5], [literal(spec, row) for row in x[:5]], 1e-8, 1e-10)
    return {text: np.concatenate(parts) for text, parts in found.items()}


def rate_cell(where, printed_rate, their_runs, rejected):
    ours, runs = rejected.mean(), len(rejected)
    pooled = (printed_rate * their_runs + ours * runs) / (their_runs + runs)
    error = math.sqrt(pooled * (1 - pooled) * (1 / their_runs + 1 / runs))
    # Half a run's worth of continuity correction.
    agrees = abs(ours - printed_rate) <= TOLERANCE * error + 0.5 / their_runs
    return Cell(*where, round(100 * printed_rate, 2), round(100 * float(ours), 2), bool(agrees))


def qs_table_1(row, runs=10_000):
    n, m, d = (int(row[key]) for key in "nmd")
    text = f"qs(m={m},d={d})"
    values = draw_statistics(processes.normal, n, [text], runs, f"{text} {n}")[text]
    return [
        rate_cell(
            ("QS 1", f"level {level}%", n, text),
            float(row[f"{level}%"]),
            2000,
            values > stats.chi2.isf(level / 100, d**m - 1),
        )
        for level in (10, 5, 1)
    ]


def qs_tables_4_to_6(row, runs=10_000, names=processes.QS):
    n, m, d = (int(row[key]) for key in "nmd")
    text, number, cells = f"qs(m={m},d={d})", {50: 4, 150: 5, 250: 6}[n], []
    for name in names:
        values = draw_statistics(processes.QS[name], n, [text], runs, f"{name} {n}")[text]
        rejected = values > stats.chi2.isf(0.05, d**m - 1)
        cells.append(rate_cell((f"QS {number}", f"DGP {name}", n, text), float(row[name]), 2000, rejected))
    return cells


def gr_table_1(row):
    theirs, ours = float(row["5%"]), limit_table(parse_spec(row["test"]).test).critical_value(0.05)
    cell = Cell("GR I", "5% point", "∞", row["test"], theirs, round(ours, 4), abs(ours / theirs - 1) <= 0.05)
    if cell.agrees:
        return [cell]
    # A second route to the same limit, with no Gaussian process in it.
    long = np.quantile(draw_statistics(processes.normal, 10_000, [row["test"]], 20_000, "long")[row["test"]], 0.95)
    return [cell._replace(process=f"5% point ({long:.4f} in samples of 10,000)")]


def gr_tables_2_to_7(column, runs=10_000):
    """With the critical values printed in Table I, as in the paper, and with each reading of "below p"."""
    number, name, n = column.split()
    critical = {row["test"]: float(row["5%"]) for row in printed("gr_table_1")}
    rates = {row["test"]: float(row[column]) / 100 for row in printed("gr_tables_2_to_7") if row[column]}
    variants = {(f"GR {number}", text): text.replace(")", ",inclusive=True)") for text in rates}
    variants |= {(STRICT, text): text for text in rates}
    values = draw_statistics(processes.GR[name], int(n), variants.values(), runs, column)
    their_runs = 10_000 if number in ("II", "V") else 3000
    return [
        rate_cell((label, f"DGP {name}", int(n), text), rates[text], their_runs, values[variant] > critical[text])
        for (label, text), variant in variants.items()
    ]


def review_tables_1_and_2(column, runs=5000, n=10_000):
    number, name = column.split(" ", 1)
    rates = {row["test"]: float(row[column]) / 100 for row in printed("review_tables_1_and_2")}
    cells = []
    for text, values in draw_statistics(processes.REVIEW[name], n, rates, runs, column).items():
        test = parse_spec(text).test
        rejected = np.array([test.asymptotic(value, n) < 0.05 for value in values])
        cells.append(rate_cell((f"Review {number}", name, n, text), rates[text], 10_000, rejected))
    return cells


def all_cells(pool):
    jobs = [
        (qs_table_1, printed("qs_table_1")),
        (qs_tables_4_to_6, printed("qs_tables_4_to_6")),
        (gr_table_1, printed("gr_table_1")),
        (gr_tables_2_to_7, list(printed("gr_tables_2_to_7")[0])[1:]),
        (review_tables_1_and_2, list(printed("review_tables_1_and_2")[0])[1:]),
    ]
    return [cell for work, items in jobs for cells in pool.map(work, items) for cell in cells]


def reason(cell):
    """The heading in docs/validation.md under which a disagreement is listed."""
    where, test = (cell.table, cell.process, cell.n), cell.test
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


def report(cells):
    tables = defaultdict(list)
    for cell in sorted(cells, key=lambda cell: cell.table == STRICT):
        tables[cell.table].append(cell)
    rows = [[name, len(own), sum(cell.agrees for cell in own)] for name, own in tables.items()]
    publish("validation.md", "agreement", table(["table", "cells", "agree"], rows))
    cells = [cell for cell in cells if cell.table != STRICT]
    with (DOCS / "validation.csv").open("w") as file:
        csv.writer(file, lineterminator="\n").writerows([Cell._fields, *cells])
    groups = defaultdict(lambda: defaultdict(list))
    for cell in cells:
        if not cell.agrees:
            short = re.sub(r'norm=|"|^gr\(|(?<=,p=0\.\d),s_max=0\.99', "", cell.test).removesuffix(
                ")" * cell.test.startswith("gr")
            )
            groups[reason(cell)][cell.table, cell.process, cell.n].append(f"`{short}` {cell.printed:g} → {cell.ours:g}")
    for name, group in groups.items():
        rows = [[*where, "; ".join(listed)] for where, listed in group.items()]
        publish("validation.md", name, table(["table", "case", "n", "printed → ours"], rows))


if __name__ == "__main__":
    with ProcessPoolExecutor() as workers:
        report(all_cells(workers))
