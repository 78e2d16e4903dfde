"""A slow, obvious version of each detector, in a file named like the detector's own.

Each has two functions. `prices(rng)` gives a few thousand prices on which the detector fires, or `ticks(rng)`
gives whole ticks. `twin(items, setup)` takes one symbol's ticks, returns or windows, and yields the level and the
reading after each.
"""

import numpy as np

from harness.feeds import START
from monitor.ticks import IS_MID, NO_SEQ, tick_rows
from monitor.ticks.times import NO_TIME, SECOND


def walk(rng, n, sd=0.03):
    """Prices in cents, of which about one in seven is unchanged."""
    return np.round(100 + sd * rng.standard_normal(n).cumsum(), 2)


def rows_of(prices, times=None):
    rows = tick_rows(len(prices))
    rows["value"], rows["time"] = prices, SECOND * (START + np.arange(len(prices))) if times is None else times
    return rows


def quotes_of(mids, times=None, spread=0.02):
    rows = rows_of(mids, times)
    rows["flags"], rows["bid"], rows["ask"] = IS_MID, (mids - spread / 2).round(4), (mids + spread / 2).round(4)
    return rows


def as_arguments(row):
    """For `Monitor.update`."""
    price = {"bid": row["bid"], "ask": row["ask"]} if row["flags"] & IS_MID else {"price": row["value"]}
    received = None if row["received"] == NO_TIME else np.datetime64(int(row["received"]), "ns")
    seq = None if row["seq"] == NO_SEQ else int(row["seq"])
    return price | {"time": np.datetime64(int(row["time"]), "ns"), "seq": seq, "received": received}


def strictness(setup):
    return max(np.log(setup.budget) / np.log(13e5), 0.8)
