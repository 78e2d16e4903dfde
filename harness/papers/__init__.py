"""Simulates the cells of the papers' tables again, beside their printed values."""

import csv
import math
import zlib
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec import structs
from scipy import stats

from harness.oracles import break_statistic, literal
from harness.papers import processes
from monitor.inference.nulls import exact_table, limit_table
from monitor.stats.breaks.regression import Regression
from monitor.stats.samples import Samples
from monitor.stats.spec import parse_spec

TOLERANCE = 3.29  # standard errors of the difference: one cell in a thousand misses by chance
CELLS_AT_ONCE = 1_000_000
STRICT = "GR II to VII with the default, strict inequality"
THEIR_CUSUM = "GR V to VII, recursive CUSUM by the paper's own formula"
ASIDES = (STRICT, THEIR_CUSUM)  # counted in the summary only
RECURSIVE = 'cusum(kind="recursive")'
MOTION_5_PERCENT = 2.241  # of the largest |W| of a Brownian motion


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
    """Each spec's statistic in `runs` samples. The first two are checked against the literal formulas."""
    rng, specs = np.random.default_rng(zlib.crc32(seed.encode())), {text: parse_spec(text) for text in texts}
    found, step = defaultdict(list), max(CELLS_AT_ONCE // n, 1)
    for first in range(0, runs, step):
        x = np.ascontiguousarray(process(rng, min(step, runs - first), n))
        samples = Samples(x, x, [0] * len(x), np.argsort(x).astype(np.int32))  # without ties, the quickest sort will do
        for text, spec in specs.items():
            found[text].append(spec.test.statistics(samples))
            if not first:
                np.testing.assert_allclose(found[text][0][:2], [literal(spec, row) for row in x[:2]], 1e-8, 1e-10)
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


def printed_rates(name, column):
    return {row["test"]: float(row[column]) / 100 for row in printed(name) if row[column]}


def gr_tables_2_to_7(column, runs=10_000):
    """With the critical values printed in Table I, as in the paper, and with each reading of "below p"."""
    number, name, n = column.split()
    critical = {row["test"]: float(row["5%"]) for row in printed("gr_table_1")}
    rates = printed_rates("gr_tables_2_to_7", column)
    variants = {(f"GR {number}", text): text.replace(")", ",inclusive=True)") for text in rates}
    variants |= {(STRICT, text): text for text in rates}
    values = {}
    for table_name, count in ((f"GR {number}", runs), (STRICT, runs // 5)):
        texts = [variant for (label, _), variant in variants.items() if label == table_name]
        values |= draw_statistics(processes.GR[name], int(n), texts, count, column)
    their_runs = 10_000 if number in ("II", "V") else 3000
    return [
        rate_cell((label, f"DGP {name}", int(n), text), rates[text], their_runs, values[variant] > critical[text])
        for (label, text), variant in variants.items()
    ]


def gr_entropy_tests(column, runs=3000):
    """With the exact null. The printed rates are quoted from Hong and White, who made fewer runs."""
    (number, name, n), rates = column.split(), printed_rates("gr_entropy_tests", column)
    cells = []
    for text, values in draw_statistics(processes.GR[name], int(n), rates, runs, column).items():
        rejected = exact_table(parse_spec(text).test, int(n)).pvalues(values) <= 0.05
        where = (f"GR {number}, entropy tests", f"DGP {name}", int(n), text)
        cells.append(rate_cell(where, rates[text], 1000 if number == "II" else 500, rejected))
    return cells


def their_recursive_cusum(regression, residuals):
    """Section 7.2: forecast errors as they are, against a flat boundary."""
    k = regression.k
    errors = residuals[0, k:] - (regression.drifts(residuals)[0, :, k - 1 : -1] * regression.basis[:, k:]).sum(axis=0)
    return np.abs(errors.cumsum()).max() / math.sqrt(errors @ errors * (regression.n - 1) / (regression.n - k))


def gr_break_tests(column, runs=3000):
    """effmon's statistics on the paper's regressions, with asymptotic p-values; Bai's M with its exact null."""
    (number, name, n), rates = column.split(), printed_rates("gr_break_tests", column)
    n, their_runs = int(n), 10_000 if number == "V" else 3000
    errors, regressors = processes.GR_FITS[name](np.random.default_rng(zlib.crc32(column.encode())), runs, n)
    errors, bai = np.ascontiguousarray(errors), parse_spec("bai").test
    # Of `lags`, only the number of coefficients matters once the regression is given.
    tests = {
        text: structs.replace(parse_spec(text).test, lags=regressors.shape[1] - 1) for text in rates if text != "bai"
    }
    found = defaultdict(list)
    for row, (y, design) in enumerate(zip(errors, regressors, strict=True)):
        regression = Regression(design)
        residuals = regression.residuals(y[None])
        found[THEIR_CUSUM].append(their_recursive_cusum(regression, residuals))
        for text, test in tests.items():
            found[text].append(test.measure(regression, residuals)[0])
            if not row:
                np.testing.assert_allclose(found[text][0], break_statistic(design.T, y, test.kind), 1e-8)
    pvalues = {"bai": exact_table(bai, n).pvalues(bai.statistics(Samples(errors, errors, [0] * runs)))}
    for text, test in tests.items():
        values = np.array(found[text])
        pvalues[text] = test.asymptotic(values, n) if test.name != "wald_break" else limit_table(test).pvalues(values)
    rejected = {(f"GR {number}, break tests", text): each <= 0.05 for text, each in pvalues.items()}
    rejected[THEIR_CUSUM, RECURSIVE] = np.array(found[THEIR_CUSUM]) > MOTION_5_PERCENT
    return [
        rate_cell((label, f"DGP {name}", n, text), rates[text], their_runs, each)
        for (label, text), each in rejected.items()
    ]


def review_tables_1_and_2(column, runs=5000, n=10_000):
    number, name = column.split(" ", 1)
    rates = printed_rates("review_tables_1_and_2", column)
    cells = []
    for text, values in draw_statistics(processes.REVIEW[name], n, rates, runs, column).items():
        test = parse_spec(text).test
        rejected = test.asymptotic(values, n) < 0.05
        cells.append(rate_cell((f"Review {number}", name, n, text), rates[text], 10_000, rejected))
    return cells
