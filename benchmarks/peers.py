"""The family `peer` and `compare` on real tapes, with no settings.

EFFMON_SHARED=FOLDER python -m benchmarks.peers [clean] [planted] [market] [lags] [WORDS THAT PICK TAPES]
"""

import os
import sys
import time
import warnings
from collections import Counter
from itertools import cycle, product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

import monitor
from benchmarks.markdown import table
from monitor.inference.lead_lag import LogPrices, lead_lag
from monitor.ticks.times import DAY, SECOND

SHARED = Path(os.environ.get("EFFMON_SHARED", "."))
MINUTE, HOUR = 60 * SECOND, 3600 * SECOND
LENGTH, EVERY = 10 * MINUTE, 47 * MINUTE
# By name: the finding, its size, and the minutes within which it must page.
FAULTS = {
    "30 s behind": ("behind", 30, 5),
    "5 s behind": ("behind", 5, 5),
    "50 bp off": ("diverged", 1.005, 2),
    "stalled": ("stalled", 0, 3),
}
EURUSD = {"fxcm": "intraday/eurusd_fxcm_quotes", "oanda": "intraday/eurusd_oanda_quotes"}
TAQ = {"quotes": "venues/taq_quotes_2018", "trades": "venues/taq_trades_2018"}
BINANCE = {kind: f"venues/binance_3_books_{kind}_2024" for kind in ("quotes", "trades")}


class Case(NamedTuple):
    tapes: str | dict[str, str]
    planted_in: tuple[str, ...] = ()
    hours: tuple[int, int] = (0, 24)  # the busy ones, in UTC
    is_pair: bool = False  # whether the tape's other venues are left out


PEERS = {
    "EURUSD, 15 days": Case("venues/eurusd_fxcm_oanda_2014", ("fxcm", "oanda"), (7, 16)),
    "EURUSD, two files": Case(EURUSD, ("fxcm", "oanda"), (7, 16)),
    "SPY": Case({"trades": "intraday/spy_trades", "quotes": "intraday/spy_1s_quotes"}, ("trades", "quotes"), (14, 20)),
    "TAQ quotes, 12 venues": Case(TAQ["quotes"], ("N", "T", "K", "Y"), (15, 21)),
    "TAQ quotes, a pair": Case(TAQ["quotes"], ("N", "P"), (15, 21), is_pair=True),
    "TAQ trades, 13 venues": Case(TAQ["trades"], ("D", "N", "K", "Y"), (15, 21)),
    "TAQ trades, a pair": Case(TAQ["trades"], ("N", "T"), (15, 21), is_pair=True),
    "BTCJPY": Case("venues/btcjpy_bitflyer_btcbox_2018", ("bitflyer", "btcbox")),
    "Binance quotes": Case(BINANCE["quotes"], ("spot", "usdm", "coinm")),
    "Binance trades": Case(BINANCE["trades"], ("spot", "usdm", "coinm")),
}
NAMESAKES = {
    "EURUSD as NZDUSD": Case({"a": EURUSD["oanda"], "b": "desk/nzdusd_oanda_quotes"}),
    "IBM, SPY and BAC as one": Case({"a": "intraday/ibm_trades", "b": "intraday/spy_trades", "c": "desk/bac_trades"}),
    "20 Indian symbols as one": Case("desk/nse_20_symbols"),
}
PRICES = pl.col("^(price|bid|ask)$")


def picked(cases):
    words = [word for word in sys.argv[1:] if word not in ("clean", "planted", "lags", "market")]
    return {name: case for name, case in cases.items() if not words or any(word in name for word in words)}


def read(case):
    """Each venue's times, in nanoseconds, and prices."""
    if isinstance(case.tapes, dict):
        feeds = {venue: pl.read_parquet(SHARED / f"{path}.parquet") for venue, path in case.tapes.items()}
    else:
        frame = pl.read_parquet(SHARED / f"{case.tapes}.parquet")
        parts = frame.partition_by("venue" if "venue" in frame.columns else "symbol", as_dict=True)
        feeds = {venue: own for (venue,), own in parts.items() if venue in case.planted_in or not case.is_pair}
    return {venue: own.select(pl.col("time").dt.epoch("ns"), PRICES) for venue, own in feeds.items()}


def episodes(feeds, families=("peer",)):
    """Scans the feeds as one frame with a column `venue`. The windows take no part, so they get the cheapest test."""
    parts = [own.with_columns(venue=pl.lit(venue), symbol=pl.lit("X")) for venue, own in feeds.items()]
    frame = pl.concat(parts, how="diagonal").sort("time", maintain_order=True)
    if {"price", "bid"} <= set(frame.columns):
        frame = frame.with_columns(pl.col("price").fill_null((pl.col("bid") + pl.col("ask")) / 2)).drop("bid", "ask")
    config = {"alerts": {"families": families}, "windows": [{"tests": ["durbin_watson"], "hop": 1000}]}
    with warnings.catch_warnings(action="ignore"):
        found = monitor.scan(frame.cast({"time": pl.Datetime("ns", "UTC")}), config).episodes
    return found.with_columns(venue=pl.col("symbol").str.head(-2), paged=pl.col("confirmed_time").dt.epoch("ns"))


def clean():
    rows = []
    for name, case in picked(PEERS | NAMESAKES).items():
        feeds = read(case)
        if name in NAMESAKES:  # all start at one price, which is the hardest case
            feeds = {venue: own.with_columns(PRICES * 100 / own[0, 1]) for venue, own in feeds.items()}
        days = Counter(day for own in feeds.values() for day in (own["time"] // DAY).unique())
        found = episodes(feeds).select("venue", "finding", "confirmed_time").rows()
        listed = "; ".join(f"{venue} {finding} at {at:%F %T}" for venue, finding, at in found[:3])
        rows.append([name, len(feeds), sum(count > 1 for count in days.values()), len(found), listed])
    print(table(["tape", "feeds", "days", "pages", "the first"], rows))


def spoilt(feed, starts, finding, size):
    """A feed that is behind sends its ticks late and stamps them afresh. What it has yet to send at the end is lost."""
    times, start = pl.col("time"), pl.lit(pl.Series(starts[np.searchsorted(starts, feed["time"], "right") - 1]))
    is_spoilt = times.is_between(start, start + LENGTH, "left")
    if finding == "behind":
        late = times + is_spoilt * int(size * SECOND)
        return feed.with_columns(late, kept=~is_spoilt | (late < start + LENGTH)).filter("kept").drop("kept")
    return feed.with_columns(pl.when(~is_spoilt).then(PRICES).otherwise(PRICES * size if size else None).forward_fill())


def plantings(feeds, case, venue):
    """Gives the faults' starts, for each run. A tape of minutes has one a run, from its third minute on."""
    first, last = max(feeds[each]["time"][0] for each in case.planted_in), feeds[venue]["time"][-1]
    runs = 3 if last - first < 3 * DAY else 1
    if last - first < HOUR:
        return [np.array([start]) for start in range(first + 3 * MINUTE, last - 2 * MINUTE, MINUTE // 2)]
    starts = np.arange(first + HOUR, last - LENGTH, EVERY // runs)
    starts = starts[(case.hours[0] * HOUR <= starts % DAY) & (starts % DAY + LENGTH <= case.hours[1] * HOUR)]
    for each in case.planted_in:
        starts = starts[np.diff(np.searchsorted(feeds[each]["time"], [starts, starts + LENGTH]), axis=0)[0] >= 20]
    return [starts[run::runs] for run in range(runs)]


def told_test(feeds, case, venue, starts):
    """Gives the share of lags of 30 s that the prices show, to a test that is told when each begins and how long it is.

    It asks whether that lag fits 5 minutes of a peer better than the usual one, by more than it does in any
    5 unplanted minutes of the busy hours.
    """
    peer = next(each for each in case.planted_in if each != venue)
    (times, xs), (peer_times, ys) = (
        (own["time"].to_numpy(), np.log(own.select(pl.mean_horizontal(PRICES)).to_series().to_numpy()))
        for own in (feeds[each].filter(pl.min_horizontal(PRICES) > 0) for each in (venue, peer))
    )

    def errors(lag, starts):
        gaps = xs - ys[np.searchsorted(peer_times, times - lag * SECOND, "right") - 1]
        parts = (gaps[slice(*np.searchsorted(times, [start, start + 5 * MINUTE]))] for start in starts)
        return np.array([np.mean(abs(part - np.median(part))) + 1e-9 if len(part) > 4 else np.nan for part in parts])

    unplanted = (starts[:, None] + np.arange(0, LENGTH, MINUTE)).ravel()
    usual = min(range(0, 30, 3), key=lambda lag: np.nanmean(np.log(errors(lag, starts))))
    limit = np.nanmax(errors(usual, unplanted) / errors(usual + 30, unplanted))
    return np.mean(errors(usual - 30, starts) / errors(usual, starts) > limit)


def in_the_data(feeds, case, venue):
    """Gives what limits any test: the ticks in 2 minutes that 95% of plantings have, the spread, and the told test."""
    own, starts = feeds[venue], np.concatenate(plantings(feeds, case, venue))
    ticks = np.diff(np.searchsorted(own["time"], [starts, starts + 2 * MINUTE]), axis=0)
    spread = f"{(1e4 * (own['ask'] / own['bid'] - 1)).median():.1f}" if "bid" in own.columns else "-"
    return [int(np.quantile(ticks, 0.05)), spread, f"{told_test(feeds, case, venue, starts):.0%}"]


def planted():
    rows = []
    for name, case in picked(PEERS).items():
        # Only the last tick of each second is compared, so the rest would only cost time.
        feeds = {venue: own.filter((pl.col("time") // SECOND).diff(-1) != 0) for venue, own in read(case).items()}
        for venue in case.planted_in:
            cells, wrong = [], 0
            for finding, size, minutes in FAULTS.values():
                delays = []
                for starts in plantings(feeds, case, venue):
                    found = episodes(feeds | {venue: spoilt(feeds[venue], starts, finding, size)})
                    times = np.r_[np.sort(found.filter(venue=venue, finding=finding)["paged"]), 2**62]
                    delays += list((times[np.searchsorted(times, starts)] - starts) / SECOND)
                    wrong += sum(found["venue"] != venue)
                in_time = [delay for delay in delays if delay <= 60 * minutes]
                cells.append(f"{len(in_time) / len(delays):.0%}" + (f", {np.median(in_time):.0f} s" if in_time else ""))
            rows.append([name, venue, len(delays), *cells, wrong, *in_the_data(feeds, case, venue)])
    headings = [f"{name}, in {minutes} min" for name, (*_, minutes) in FAULTS.items()]
    headings += ["pages on another feed", "ticks in 2 min", "spread, bp", "told test"]
    print(table(["tape", "planted in", "times", *headings], rows))


def changed(feed, kind, start, seed):
    """For 45 minutes a feed does something that would page if it were alone."""
    times, quotes = pl.col("time"), pl.col("bid", "ask")
    mid, is_changed = (pl.col("bid") + pl.col("ask")) / 2, times.is_between(start, start + 45 * MINUTE)
    if kind in ("thin", "silent"):
        return feed.filter(
            ~is_changed | pl.Series(np.random.default_rng(seed).random(len(feed)) < 0.03 * (kind == "thin"))
        )
    new = {
        "rescaled": quotes / 2,
        "stray": quotes * (1 + 0.1 * (times // MINUTE != times.shift() // MINUTE)),
        "frozen": pl.when(False).then(quotes),
        "wide": mid + 60 * (quotes - mid),
        "shift": quotes - mid + mid.ewm_mean(alpha=0.3),
    }[kind]
    return feed.with_columns(pl.when(~is_changed).then(quotes).otherwise(new).forward_fill())


def market():
    """Plants each change in turn, three hours apart, in one feed of a pair and then in both."""
    kinds, rows = ("rescaled", "stray", "frozen", "wide", "thin", "silent", "shift"), {}
    feeds = read(PEERS["EURUSD, 15 days"])
    days = [day for day, count in Counter(feeds["fxcm"]["time"] // DAY).items() if count > 20_000]
    starts = [day * DAY + hour * HOUR + 7 * MINUTE for day in days[1:] for hour in (7, 10, 13)]
    for venues in (["fxcm"], ["oanda"], ["fxcm", "oanda"]):
        own = dict(feeds)
        for seed, ((start, kind), venue) in enumerate(product(zip(starts, cycle(kinds)), venues)):
            own[venue] = changed(own[venue], kind, start, seed)
        found, pages, excused = episodes(own, ("peer", "feed", "shift")), Counter(), Counter()
        for start, kind in zip(starts, cycle(kinds)):
            then = found.filter(pl.col("began").dt.epoch("ns").is_between(start - 10 * MINUTE, start + HOUR))
            pages[kind] += then["paged"].is_not_null().any()
            excused[kind] += (then["reason"] == "market").any()
        for kind, count in Counter(kind for _, kind in zip(starts, cycle(kinds))).items():
            rows.setdefault(kind, [kind, count]).append(f"{pages[kind]} paged, {excused[kind]} market")
    print(table(["change", "times", "in FXCM", "in OANDA", "in both"], list(rows.values())))


def lags():
    """Each day of FXCM's ticks is dealt at random into two feeds, of which one is moved on by the lag."""
    feeds, rng, rows = read(PEERS["EURUSD, 15 days"]), np.random.default_rng(0), []
    mids = {venue: own.select("time", ((pl.col("bid") + pl.col("ask")) / 2).log()) for venue, own in feeds.items()}
    whole = {venue: LogPrices(*(column.to_numpy() for column in own)).thinned(1) for venue, own in mids.items()}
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
    for part in (clean, planted, market, lags):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
