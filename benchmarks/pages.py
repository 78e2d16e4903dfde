"""Pages on real tapes with no settings, and the planted faults that page. Rewrites their tables in docs/evidence.md.

EFFMON_SHARED=folder python -m benchmarks.pages [clean] [delivery] [prices] [tradable]
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.markdown import publish, table
from harness.desk import QUOTES, TAPES, clean_counts, episodes_of, planted_in_prices, planted_when_busy, symbols_of
from monitor.tuning.faults import FAULTS

# The fault, its size, its finding, and how soon that must page.
WHEN_BUSY = {
    "30 s late": ("delayed", 30, "delayed", 60),
    "15 minutes late": ("delayed", 900, "delayed", 60),
    "no ticks": ("silent", 1, "silent", 600),
    "97% of ticks missing": ("thin", 0.97, "thin", 1200),
    "half missing, with `seq`": ("skipped", 0.5, "thin", 1200),
    "50 times the spread": ("wide", 50, "wide", 300),
    "crossed by 3 bp": ("crossed", 3e-4, "crossed", 300),
    "locked": ("crossed", 0, "crossed", 300),
    "the bid stuck": ("one_sided", 0, "one_sided", 300),
    "the ask stuck": ("one_sided", 1, "one_sided", 300),
}


def pages_in(counts):
    return {finding: count for finding, count in counts.items() if finding not in ("days", "outages")}


def clean(pool):
    counts, rows = dict(zip(TAPES, pool.map(clean_counts, TAPES), strict=True)), []
    for kind in dict.fromkeys(kind for _, kind in TAPES.values()):
        own = {tape: counts[tape] for tape in TAPES if TAPES[tape][1] == kind and counts[tape]["days"]}
        rates = {tape: sum(pages_in(each).values()) / each["days"] for tape, each in own.items()}
        total, worst = sum(own.values(), Counter()), max(rates, key=rates.get)
        findings = ", ".join(f"{count} `{finding}`" for finding, count in pages_in(total).items()) or "none"
        pooled = sum(pages_in(total).values()) / total["days"]
        worst = f"{worst}, {rates[worst]:.3f}" if pooled else "-"
        rows.append([kind, total["days"], findings, f"{pooled:.3f}", worst, total["outages"]])
    headings = ["tapes", "symbol-days", "pages", "a symbol-day", "worst tape", "outages"]
    publish("evidence.md", "pages", table(headings, rows))


def worst_of(found):
    """`found` says for each tape which of its plantings paged."""
    worst = min((tape for tape in found if len(found[tape])), key=lambda tape: np.mean(found[tape]))
    return "-" if all(found[worst]) else f"{worst}, {sum(found[worst])} of {len(found[worst])}"


def delivery_row(name):
    *planting, limit = WHEN_BUSY[name]
    delays = {
        tape: np.array([each for seed in (0, 1) for each in planted_when_busy(tape, *planting, seed)])
        for tape in QUOTES
    }
    pooled, unit = np.concatenate(list(delays.values())), "ticks" if FAULTS[planting[0]].spoils == "quotes" else "s"
    worst = worst_of({tape: own <= limit for tape, own in delays.items()})
    share = f"{np.mean(pooled <= limit):.0%} of {len(pooled)}"
    return [name, f"`{planting[2]}`", f"{limit:,} {unit}", share, f"{np.median(pooled):,.0f} {unit}", worst]


def delivery(pool):
    headings = ["planted", "pages as", "within", "found", "median", "worst tape"]
    publish("evidence.md", "delivery faults", table(headings, list(pool.map(delivery_row, WHEN_BUSY))))


def price_row(fault):
    grids = (True, False) if FAULTS[fault].family == "feed" else (True,)
    found = {tape: [each for grid in grids for each in planted_in_prices(tape, fault, grid)] for tape in TAPES}
    pooled = [each for own in found.values() for each in own]
    share = f"{np.mean([bool(each.finding) for each in pooled]):.0%} of {len(pooled)}"
    median = f"{np.median([each.ticks for each in pooled]):,.0f}".replace("inf", "never")
    return [fault, share, median, worst_of({tape: [bool(each.finding) for each in own] for tape, own in found.items()})]


def prices(pool):
    rows = pool.map(price_row, [name for name, fault in FAULTS.items() if fault.spoils == "prices"])
    publish("evidence.md", "price faults", table(["planted", "paged", "median ticks", "worst tape"], list(rows)))


def tradable_episodes(tape, fee):
    found = (each for rows in symbols_of(tape) for each in episodes_of(rows, ("feed", "tradable"), fee=fee))
    return [each for each in found if each.opened.family == "tradable"]


def tradable(pool):
    rows = []
    for fee in (0, "1bp", "5bp"):
        episodes = [each for own in pool.map(tradable_episodes, TAPES, [fee] * len(TAPES)) for each in own]
        gains = [(each.closed.edge_bp or 0) > 0 for each in episodes if each.closed]
        losses = sum(each.opened.edge_bp <= 0 for each in episodes)
        rows.append([fee, len(episodes), losses, f"{sum(gains)} of {len(gains)}"])
    headings = ["fee", "alerts", "claimed a loss", "gained afterwards, of those that ended"]
    publish("evidence.md", "tradable", table(headings, rows))


if __name__ == "__main__":
    with ProcessPoolExecutor() as workers:
        for part in (clean, delivery, prices, tradable):
            if part.__name__ in sys.argv or len(sys.argv) == 1:
                part(workers)
