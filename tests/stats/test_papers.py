"""Some cells of the papers' tables, and the review's table of the S&P 500."""

import numpy as np
import pytest

from harness import papers
from monitor.stats.gr_limit import limit_surfaces
from monitor.stats.spec import parse_spec


def disagreements(cells):
    assert cells
    return [cell for cell in cells if not cell.agrees]


@pytest.mark.parametrize("shape", [("500", "2", "2"), ("500", "5", "3"), ("2000", "3", "3")])
def test_qs_table_1(shape):
    (row,) = (row for row in papers.printed("qs_table_1") if (row["n"], row["m"], row["d"]) == shape)
    assert not disagreements(papers.qs_table_1(row, runs=2000))


def test_qs_table_6():
    (row,) = (row for row in papers.printed("qs_tables_4_to_6") if (row["n"], row["m"], row["d"]) == ("250", "3", "3"))
    assert not disagreements(papers.qs_tables_4_to_6(row, runs=2000, names=["1", "3", "7", "8", "11", "12", "15"]))


@pytest.mark.parametrize("row", papers.printed("gr_table_1")[2::12], ids=lambda row: row["test"])
@pytest.mark.slow
def test_gr_table_1(row):
    assert not disagreements(papers.gr_table_1(row))


def test_gr_table_7():
    cells = papers.gr_tables_2_to_7("VII 2.11 200", runs=2000)
    # harness/papers/README.md says why the supremum at a fixed p is left out.
    assert not disagreements([cell for cell in cells if cell.table == "GR VII" and 'sup",p=' not in cell.test])


@pytest.mark.slow
def test_gr_comparators():
    cells = papers.gr_break_tests("VI 2.6 100", runs=300)
    assert not disagreements([cell for cell in cells if cell.test.startswith("wald") or cell.table in papers.ASIDES])
    assert not disagreements(papers.gr_entropy_tests("II 1.1 100", runs=1000))


def test_review_table_2():
    assert not disagreements(papers.review_tables_1_and_2("2 changing variance", runs=300))


@pytest.mark.parametrize("known", [False, True])
def test_the_gaussian_limit_has_the_covariance_of_equations_4_and_8(known):
    (q, p), (r, s) = (0.3, 0.6), (-0.7, 0.5)  # the paper's (p', p) and (s', s)
    early, late = limit_surfaces(np.array([q, p]), np.array([r, s]), known, np.random.default_rng(0), 400_000)
    shared = (
        s
        * r
        * q**2
        * (1 - s)
        * (1 - r)
        * (1 - p)
        / ((1 - s * (1 - p)) * (1 - r * (1 - q)) ** 2 * (1 - s * r * (1 - p)))
    )
    covariance = shared * ((1 - r * (1 - p)) if known else (1 - s) * (1 - r) * (1 - p) / (1 - s * (1 - p)))
    assert np.mean(early[:, 0] * late[:, 1]) == pytest.approx(covariance, rel=0.02)


@pytest.mark.parametrize(
    ("n", "text", "chosen"),
    [
        (639, "qs", "qs(m=3,d=5)"),
        (600, "qs", "qs(m=3,d=4)"),
        (150, "qs", "qs(m=3,d=3)"),
        (50, "qs", "qs(m=3,d=2)"),
        (1000, "qs(m=4)", "qs(m=4,d=3)"),
    ],
)
def test_qs_chooses_its_words_by_the_papers_rule(n, text, chosen):
    assert parse_spec(text).for_size(n).label == chosen


TABLE_3 = {
    "diff": (-28.01, 2.11, 69.06, -6.23, 2.21, 7.69),
    "pct": (-11.93, 1.94, 29.16, 3.00, 8.97, 7.69),
    "mmpc": (-30.85, 0.08, None, None, None, 97.00),
}


@pytest.mark.parametrize("transform", TABLE_3)
def test_review_table_3(shared, cli, transform):
    specs = [
        "si",
        "durbin_watson",
        "ljung_box(h=2)",
        "lo_mackinlay(robust=False)",
        'wright("r1")',
        'wright("s1",ties="paper")',
    ]
    flags = f"--complete-weeks --end 2009-12-18 --tick-size 0 --transform {transform} --null asymptotic --json".split()
    rows = cli("test", shared / "tapes/sp500_yahoo_1950_2017.csv", *flags, *(f"--test={spec}" for spec in specs)).json
    assert rows[1]["n"] == 12_925 - (20 if transform == "mmpc" else 1)
    # The vendor has revised a few closes since the review was written.
    for row, printed, slack in zip(rows, TABLE_3[transform], (0.16, 0.01, 0.04, 0.03, 0.02, 0.03), strict=True):
        assert printed is None or row["statistic"] == pytest.approx(printed, abs=slack)
