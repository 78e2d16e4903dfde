"""Pages on real tapes, and the planted faults that page. Rewrites their tables in docs/evidence.md.

EFFMON_SHARED=folder python -m benchmarks.pages [quiet] [faults] [tradable]
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from typing import NamedTuple

import numpy as np

from benchmarks.desk import HELD_OUT, TAPES, symbols_of
from benchmarks.markdown import publish, table
from monitor.config import load_config
from monitor.core.events import Alert
from monitor.engine import Engine
from monitor.engine.plan import make_plan
from monitor.engine.view import view_symbols
from monitor.ticks import Ticks
from monitor.ticks.times import DAY
from monitor.tuning.faults import FAULTS, LENGTH, SPACING, plant


@cache
def plan(tape, families, fee="1bp"):
    """These families do not read the configured windows, so one that costs little will do."""
    window = {"size": 1000, "hop": 1000, "tests": ["runs"]}
    settings = {"windows": [window], "series": TAPES[tape].series, "alerts": {"families": families, "fee": fee}}
    return make_plan(load_config(settings))


class Episode(NamedTuple):
    tick: int  # at which it fired
    opened: Alert
    last: Alert  # its resolved event, or else the alert as it stands at the end

    @property
    def paged_at(self):
        confirmed = self.last.confirmed_index
        return np.inf if confirmed is None else self.tick + confirmed - self.opened.index


def episodes_of(tape, rows, families=("feed", "shift"), **settings):
    engine = Engine(plan(tape, families, **settings))
    alerts = engine.run(Ticks(["X"], rows)).alerts
    last = {each.alert.episode: each.alert for each in alerts}
    last |= {alert.episode: alert for alert in view_symbols(engine.groups[0]).open[0].values()}
    return [Episode(tick, alert, last[alert.episode]) for tick, _, alert in alerts if alert.state == "firing"]


def quiet_counts(tape):
    counts = Counter()
    for rows in symbols_of(tape).values():
        counts["days"] += len(np.unique(rows["time"] // DAY))
        for _, opened, last in episodes_of(tape, rows):
            counts[opened.family] += 1
            counts["pages"] += last.confirmed_index is not None
    return counts


def quiet(pool):
    counts = dict(zip(TAPES, pool.map(quiet_counts, TAPES), strict=True))
    for kind in dict.fromkeys(tape.kind for tape in TAPES.values()):
        counts[f"all {kind}"] = sum((counts[name] for name, tape in TAPES.items() if tape.kind == kind), Counter())
    rows = [
        [
            name + " *" * (name in HELD_OUT),
            own["days"],
            own["shift"],
            own["pages"] - own["feed"],
            own["feed"],
            f"{own['pages'] / own['days']:.3f}",
        ]
        for name, own in counts.items()
    ]
    headings = [
        "tape",
        "symbol-days",
        "`shift` episodes",
        "of those, confirmed",
        "`feed` episodes",
        "pages a symbol-day",
    ]
    publish("evidence.md", "pages", table(headings, rows))


class Planting(NamedTuple):
    tape: str
    size: float
    fired: float  # ticks from its start to the first alert, or infinity
    paged: float  # and to the first page
    finding: str | None  # of that page
    pages: int


def plantings(tape, fault, on_grid, families=("feed", "shift"), first=SPACING):
    """The fault's sizes are taken in turn. A page counts if its episode fired, and was confirmed, during the fault."""
    found, rng, sizes = [], np.random.default_rng(0), FAULTS[fault].sizes
    for rows in symbols_of(tape).values():
        planted = {}
        for start in range(first, len(rows) - LENGTH, SPACING):
            planted[start] = size = sizes[(len(found) + len(planted)) % len(sizes)]
            rows = plant(rows, fault, start, LENGTH, rng, size=size, on_grid=on_grid)
        episodes = episodes_of(tape, rows, families)
        for start, size in planted.items():
            own = [each for each in episodes if start <= each.tick < start + LENGTH]
            pages = sorted((e.paged_at - start, e.opened.finding) for e in own if e.paged_at < start + LENGTH)
            paged, finding = pages[0] if pages else (np.inf, None)
            found.append(Planting(tape, size, own[0].tick - start if own else np.inf, paged, finding, len(pages)))
    return found


def share(plantings, field="paged"):
    return np.mean([np.isfinite(getattr(each, field)) for each in plantings])


def median(plantings, field="paged"):
    return f"{np.median([getattr(each, field) for each in plantings]):,.0f}".replace("inf", "never")


def missed_tapes(plantings, field="paged"):
    shares = {tape: share(own, field) for tape in TAPES if (own := [each for each in plantings if each.tape == tape])}
    return ", ".join(f"{tape} {shares[tape]:.0%}" for tape in sorted(shares, key=shares.get) if shares[tape] < 0.75)


def feed_row(fault, on_grid):
    found = [each for tape in TAPES for each in plantings(tape, fault, on_grid)]
    paged = [each for each in found if each.finding]
    return [
        f"`{fault}`, {'on' if on_grid else 'off'} the grid",
        f"{share(found):.0%}",
        f"{share([each for each in found if each.tape in HELD_OUT]):.0%}",
        median(found),
        f"{np.mean([each.finding == fault for each in paged]):.0%}",
        f"{np.mean([each.pages > 1 for each in paged]):.0%}",
        missed_tapes(found) or "none",
    ]


def shift_row(fault):
    found = [each for tape in TAPES for each in plantings(tape, fault, True, ("shift",))]
    return [
        fault,
        f"{share(found, 'fired'):.0%}",
        median(found, "fired"),
        f"{share(found):.0%}",
        median(found),
        missed_tapes(found, "fired") or "none",
    ]


def faults(pool):
    cases = [(fault, on_grid) for fault, own in FAULTS.items() if own.family == "feed" for on_grid in (True, False)]
    headings = [
        "fault",
        "paged",
        "on held-out tapes",
        "median ticks",
        "named rightly",
        "paged twice",
        "tapes under 75%",
    ]
    publish("evidence.md", "feed faults", table(headings, list(pool.map(feed_row, *zip(*cases, strict=True)))))
    headings = ["fault", "fired", "median ticks", "confirmed", "median ticks", "tapes on which under 75% fired"]
    rows = pool.map(shift_row, [fault for fault, own in FAULTS.items() if own.family == "shift"])
    publish("evidence.md", "shift faults", table(headings, list(rows)))


def tradable_episodes(tape, fee):
    return [
        each
        for rows in symbols_of(tape).values()
        for each in episodes_of(tape, rows, ("feed", "tradable"), fee=fee)
        if each.opened.family == "tradable"
    ]


def gained(episodes):
    ended = [last for *_, last in episodes if last.state == "resolved"]
    return f"{sum((last.edge_bp or 0) > 0 for last in ended)} of {len(ended)}"


def tradable(pool):
    rows = []
    for fee in (0, "1bp", "5bp", "20bp"):
        by_tape = dict(zip(TAPES, pool.map(tradable_episodes, TAPES, [fee] * len(TAPES)), strict=True))
        episodes = [each for own in by_tape.values() for each in own]
        losses = sum(opened.edge_bp <= 0 for _, opened, _ in episodes)
        confirmed = sum(last.confirmed_index is not None for *_, last in episodes)
        each = "; ".join(f"{tape} {gained(own)}" for tape, own in by_tape.items() if own) or "-"
        rows.append([fee, len(episodes), losses, confirmed, gained(episodes), each])
    headings = ["fee", "alerts", "claimed a loss", "confirmed", "gained afterwards, of those that ended", "by tape"]
    publish("evidence.md", "tradable", table(headings, rows))


if __name__ == "__main__":
    with ProcessPoolExecutor() as workers:
        for part in (quiet, faults, tradable):
            if part.__name__ in sys.argv or len(sys.argv) == 1:
                part(workers)
