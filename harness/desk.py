"""The real intraday tapes under EFFMON_SHARED, the pages that they give, and the planted faults that page."""

import os
from collections import Counter
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from harness.markets import plan
from monitor.core.events import Alert
from monitor.engine import Engine
from monitor.ticks import IS_MID, Ticks, tick_rows
from monitor.ticks.times import DAY, SECOND, to_nanoseconds
from monitor.tuning.faults import FAULTS, LENGTH, SPACING, plant

RAW, NSE, BARS = "raw trades and quotes", "Indian stocks", "one-minute bars"
TAPES = {
    "AIG quotes": ("desk/aig_nyse_quotes", RAW),
    "BAC trades": ("desk/bac_trades", RAW),
    "IBM trades": ("intraday/ibm_trades", RAW),
    "SPY trades": ("intraday/spy_trades", RAW),
    "SPY quotes": ("intraday/spy_1s_quotes", RAW),
    "EURUSD OANDA": ("intraday/eurusd_oanda_quotes", RAW),
    "EURUSD FXCM": ("intraday/eurusd_fxcm_quotes", RAW),
    "NZDUSD OANDA": ("desk/nzdusd_oanda_quotes", RAW),
    "NSE": ("desk/nse_20_symbols", NSE),
    "BTCUSD": ("intraday/btcusd_1m_2019", BARS),
    "ETHUSD": ("desk/ethusd_1m", BARS),
    "USDC": ("desk/usdcusd_1m_march_2023", BARS),
}
QUOTES = ("SPY quotes", "EURUSD OANDA", "EURUSD FXCM", "NZDUSD OANDA")  # those of three days or more
HOUR = 3600 * SECOND
OUTAGE = 600 * SECOND  # a silence of this length is really in the tape


@cache
def symbols_of(tape):
    frame = pl.read_parquet(Path(os.environ["EFFMON_SHARED"]) / f"{TAPES[tape][0]}.parquet")
    parts = frame.sort("symbol", maintain_order=True).partition_by("symbol") if "symbol" in frame.columns else [frame]
    return list(map(_ticks, parts))


def _ticks(frame):
    rows = tick_rows(len(frame))
    rows["time"] = frame["time"].dt.epoch("ns")
    if "bid" in frame.columns:
        rows["flags"], rows["bid"], rows["ask"] = IS_MID, frame["bid"], frame["ask"]
        rows["value"] = (rows["bid"] + rows["ask"]) / 2
    else:
        rows["value"] = frame[frame.columns[-1]]
    return rows


class Episode(NamedTuple):
    fired: int  # the tick at which it did
    opened: Alert
    paged: float = np.inf  # the tick at which it was confirmed
    paged_at: float = np.inf  # and when that tick arrived
    closed: Alert | None = None


def episodes_of(rows, families=("feed", "shift"), **settings):
    found = {}
    for tick, _, received, event in Engine(plan(*families, **settings)).run(Ticks(["X"], rows)).episode_events:
        if event.type == "confirmation":
            found[event.episode] = found[event.episode]._replace(paged=tick, paged_at=received)
        elif event.state == "firing":
            found[event.episode] = Episode(tick, event)
        else:
            found[event.episode] = found[event.episode]._replace(closed=event)
    return list(found.values())


def clean_counts(tape):
    """Count the symbol-days after the first two, the pages in those by finding, and the outages."""
    counts = Counter()
    for rows in symbols_of(tape):
        days = np.unique(rows["time"] // DAY)[2:]
        counts["days"] += len(days)
        for each in episodes_of(rows):
            if np.isfinite(each.paged) and rows["time"][each.paged] // DAY in days:
                is_silence = each.opened.finding == "silent"
                length = rows["time"][each.paged] - to_nanoseconds(each.opened.began_time)
                counts["outages" if is_silence and length >= OUTAGE else each.opened.finding] += 1
    return counts


class Planting(NamedTuple):
    tape: str
    ticks: float  # from its start to the first page, or infinity
    finding: str | None = None  # of that page


def planted_in_prices(tape, fault, on_grid, families=("feed", "shift")):
    """The fault's sizes are taken in turn. A page counts if its episode fired, and was confirmed, during the fault."""
    found, rng, sizes = [], np.random.default_rng(0), FAULTS[fault].sizes
    for rows in symbols_of(tape):
        starts = range(SPACING, len(rows) - LENGTH, SPACING)
        for number, start in enumerate(starts, len(found)):
            rows = plant(rows, fault, start, LENGTH, rng, size=sizes[number % len(sizes)], on_grid=on_grid)
        episodes = [each for each in episodes_of(rows, families) if each.opened.finding != "silent"]
        for start in starts:
            pages = [
                (e.paged - start, e.opened.finding) for e in episodes if start <= e.fired <= e.paged < start + LENGTH
            ]
            found.append(Planting(tape, *min(pages, default=(np.inf, None))))
    return found


def busy_moments(times, rng):
    """Pick times in a tape's busiest hours of the day, on weekdays from its third day on, three hours or more apart."""
    hours, counts = np.unique(times // HOUR, return_counts=True)
    usual = np.array([np.median(counts[hours % 24 == hour]) if hour in hours % 24 else 0 for hour in range(24)])
    is_busy = usual >= max(np.sort(usual)[-10], usual.max() / 3)
    picked, days = [-1], hours // 24
    for hour in hours[(days >= np.unique(days)[2]) & is_busy[hours % 24] & ((days + 3) % 7 < 5)]:
        if hour - picked[-1] >= 3 and rng.random() < 0.7:
            picked.append(hour)
    return [moment for hour in picked[1:] if (moment := hour * HOUR + rng.integers(HOUR)) < times[-2 * LENGTH]]


def planted_when_busy(tape, fault, size, finding, seed=0):
    """Give each planting's delay until it pages as `finding`: in ticks for quotes, and otherwise in seconds."""
    (rows,), rng = symbols_of(tape), np.random.default_rng(seed)
    rows, moments = rows.copy(), busy_moments(rows["time"], rng)
    rows["received"] = np.maximum.accumulate(rows["time"] + (SECOND * rng.exponential(0.1, len(rows))).astype(int))
    if fault == "skipped":
        rows["seq"] = np.arange(len(rows))
    for moment in moments:
        rows = plant(rows, fault, int(np.searchsorted(rows["time"], moment)), 400, rng, size=size)
    pages = [each for each in episodes_of(rows, ("feed",)) if each.opened.finding == finding]
    if FAULTS[fault].spoils == "quotes":
        starts, paged = np.searchsorted(rows["time"], moments), [each.paged for each in pages]
    else:  # a delay begins when the first late tick arrives
        starts, paged = np.array(moments) / SECOND + size * (fault == "delayed"), [e.paged_at / SECOND for e in pages]
    return [min((at - start for at in paged if at >= start), default=np.inf) for start in starts]
