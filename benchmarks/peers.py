"""The family `peer` and `compare` on real tapes, with no settings.

EFFMON_SHARED=FOLDER python -m benchmarks.peers [clean] [planted] [lags]
"""

import os
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.markdown import table
from monitor.config import load_config
from monitor.engine import Engine
from monitor.engine.plan import make_plan
from monitor.inference.lead_lag import LogPrices, lead_lag
from monitor.ticks import IS_MID, Ticks, tick_rows
from monitor.ticks.times import DAY, SECOND

SHARED = Path(os.environ.get("EFFMON_SHARED", "."))
MINUTE, HOUR = 60 * SECOND, 3600 * SECOND
LENGTH, EVERY = 10 * MINUTE, 47 * MINUTE
LEARNING = 1500  # ticks of each feed, and an hour, come before the first fault
# By name: the finding, its size, and the minutes within which it must page.
FAULTS = {
    "30 s behind": ("behind", 30, 5),
    "5 s behind": ("behind", 5, 5),
    "50 bp off": ("diverged", 1.005, 2),
    "stalled": ("stalled", 0, 3),
}
EURUSD = {"fxcm": "intraday/eurusd_fxcm_quotes", "oanda": "intraday/eurusd_oanda_quotes"}
# By name: the tape or tapes, the feeds to plant faults in, and their busy hours in UTC.
PEERS = {
    "EURUSD, 15 days": ("venues/eurusd_fxcm_oanda_2014", ["fxcm", "oanda"], (7, 16)),
    "EURUSD, two files": (EURUSD, ["fxcm", "oanda"], (7, 16)),
    "SPY": ({"trades": "intraday/spy_trades", "quotes": "intraday/spy_1s_quotes"}, ["trades", "quotes"], (14, 20)),
    "TAQ quotes": ("venues/taq_quotes_2018", ["N", "T"], (15, 21)),
    "TAQ trades": ("venues/taq_trades_2018", ["D", "N"], (15, 21)),
    "BTCJPY": ("venues/btcjpy_bitflyer_btcbox_2018", ["bitflyer", "btcbox"], (0, 24)),
    "Binance quotes": ("venues/binance_3_books_quotes_2024", [], ()),
    "Binance trades": ("venues/binance_3_books_trades_2024", [], ()),
}
NAMESAKES = {
    "EURUSD as NZDUSD": {"a": EURUSD["oanda"], "b": "desk/nzdusd_oanda_quotes"},
    "IBM, SPY and BAC as one": {"a": "intraday/ibm_trades", "b": "intraday/spy_trades", "c": "desk/bac_trades"},
    "20 Indian symbols as one": "desk/nse_20_symbols",
}


def rows_of(frame):
    rows = tick_rows(len(frame))
    rows["time"] = frame["time"].dt.epoch("ns")
    if "bid" in frame.columns:
        rows["flags"], rows["bid"], rows["ask"] = IS_MID, frame["bid"], frame["ask"]
    rows["value"] = frame["price"] if "price" in frame.columns else (rows["bid"] + rows["ask"]) / 2
    return rows


def read(tapes):
    if isinstance(tapes, dict):
        return {venue: rows_of(pl.read_parquet(SHARED / f"{path}.parquet")) for venue, path in tapes.items()}
    frame = pl.read_parquet(SHARED / f"{tapes}.parquet")
    parts = frame.partition_by("venue" if "venue" in frame.columns else "symbol", as_dict=True)
    return {venue: rows_of(own) for (venue,), own in parts.items()}


def pages(feeds):
    """The venue, finding and time of each page. The windows take no part, so they get the cheapest test."""
    rows = np.concatenate(list(feeds.values()))
    rows["symbol"] = np.repeat(np.arange(len(feeds)), list(map(len, feeds.values())))
    config = load_config({"alerts": {"families": ["peer"]}, "windows": [{"tests": ["durbin_watson"], "hop": 1000}]})
    ticks = Ticks([f"{venue}:X" for venue in feeds], rows.take(np.argsort(rows["time"], kind="stable")))
    events = Engine(make_plan(config)).run(ticks).episode_events
    confirmed = [each for each in events if each.event.type == "confirmation"]
    return [(each.event.symbol[:-2], each.event.finding, ticks.rows["time"][each.cause]) for each in confirmed]


def shared_days(feeds):
    """The days on which at least two feeds ticked."""
    days = Counter(day for rows in feeds.values() for day in np.unique(rows["time"] // DAY))
    return sum(count > 1 for count in days.values())


def clean():
    rows = []
    for name, tapes in ({name: own[0] for name, own in PEERS.items()} | NAMESAKES).items():
        found = pages(feeds := read(tapes))
        listed = "; ".join(
            f"{venue} {finding} at {np.datetime64(int(at) // SECOND, 's')}" for venue, finding, at in found[:3]
        )
        rows.append([name, len(feeds), shared_days(feeds), len(found), listed])
    print(table(["tape", "feeds", "days", "pages", "the first"], rows))


def spoilt(rows, starts, finding, size):
    """A feed that is behind sends its ticks late and stamps them afresh. What it has yet to send at the end is lost."""
    rows, times = rows.copy(), rows["time"].copy()
    is_kept = np.ones(len(rows), bool)
    for first, last in np.searchsorted(times, np.c_[starts, starts + LENGTH]):
        own = rows[first:last]
        if finding == "behind":
            own["time"] += size * SECOND
            is_kept[first:last] = own["time"] <= times[last - 1]
        for field in ("value", "bid", "ask") if finding != "behind" else ():
            own[field] = own[field] * size if size else rows[field][first - 1]
    return rows[is_kept]


def planted():
    rows = []
    for name, (tapes, venues, hours) in PEERS.items():
        feeds = read(tapes)
        for venue in venues:
            learnt = max(feeds[venue]["time"][0] + HOUR, *(feeds[each]["time"][LEARNING] for each in venues))
            starts = np.arange(learnt, feeds[venue]["time"][-1], EVERY)
            starts = starts[(hours[0] * HOUR <= starts % DAY) & (starts % DAY + LENGTH <= hours[1] * HOUR)]
            for each in venues:
                counts = np.diff(np.searchsorted(feeds[each]["time"], [starts, starts + LENGTH]), axis=0)[0]
                starts = starts[counts >= 20]
            cells, on_others = [], 0
            for finding, size, minutes in FAULTS.values():
                found = pages(feeds | {venue: spoilt(feeds[venue], starts, finding, size)})
                times = np.array([*(at for *which, at in found if which == [venue, finding]), 2**62])
                delays = times[np.searchsorted(times, starts)] - starts
                median = (
                    f", {np.median(delays[in_time]) / SECOND:.0f} s"
                    if (in_time := delays <= minutes * MINUTE).any()
                    else ""
                )
                cells.append(f"{in_time.mean():.0%}{median}")
                on_others += sum(which != venue for which, *_ in found)
            rows.append([name, venue, len(starts), *cells, on_others])
    headings = [f"{name}, in {minutes} min" for name, (*_, minutes) in FAULTS.items()]
    print(table(["tape", "planted in", "times", *headings, "pages on another feed"], rows))


def lags():
    """Each day of FXCM's ticks is dealt at random into two feeds, of which one is moved on by the lag."""
    feeds, rng, rows = read(PEERS["EURUSD, 15 days"][0]), np.random.default_rng(0), []
    whole = {venue: LogPrices(own["time"].copy(), np.log(own["value"])).thinned(1) for venue, own in feeds.items()}
    times, logs = whole["fxcm"]
    days = [day for day, count in Counter((times // DAY).tolist()).items() if count > 20_000]
    for lag in (0.2, 1, 5, 60):
        found = []
        for day in days:
            is_today, is_late = times // DAY == day, rng.random(len(times)) < 0.5
            late, early = is_today & is_late, is_today & ~is_late
            found.append(
                lead_lag(LogPrices(times[late] + int(lag * SECOND), logs[late]), LogPrices(times[early], logs[early]))
            )
        errors = [abs(each.lag / lag - 1) for each in found]
        moved = lead_lag(whole["oanda"]._replace(times=whole["oanda"].times + int(lag * SECOND)), whole["fxcm"])
        covered = sum(each.low <= lag <= each.high for each in found)
        rows.append(
            [lag, f"{np.median(errors):.1%}", f"{max(errors):.1%}", f"{covered} of {len(days)}", f"{moved.lag:.3f}"]
        )
    print(table(["lag, s", "median error", "worst day", "covered", "OANDA, so moved, behind FXCM"], rows))
    began = time.process_time()
    print(lead_lag(whole["oanda"], whole["fxcm"]), f"with none planted, in {time.process_time() - began:.1f} s of CPU")


if __name__ == "__main__":
    for part in (clean, planted, lags):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
