"""Decides what each column of a table is for."""

from typing import NamedTuple

import numpy as np

from monitor.core.arrays import Floats, Ints
from monitor.tapes import names
from monitor.tapes.options import TapeOptions
from monitor.tapes.table.price_columns import PriceColumns, Prices, holds_orders
from monitor.tapes.table.sample import Columns, Sample
from monitor.tapes.table.time_columns import find_time, with_times_of_day

_SMALLEST_SPLIT = 0.15  # as a log return; five for four is 0.22


class Roles(NamedTuple):
    time: Columns
    symbol: Columns
    venue: Columns
    received: Columns
    seq: Columns
    witness: Columns  # of returns, which show where a price beside them was not adjusted for a split
    series: list[Prices]
    bars: list[Columns]  # each series' low, high, close and any open, if they are bars
    notes: list[str]


def find_roles(sample: Sample, options: TapeOptions) -> Roles:
    def first(*found: int | None) -> Columns:
        return tuple(column for column in found if column is not None)[:1]

    time = find_time(sample, options)
    unnamed = 0 if not sample.has_header and sample.kinds[0] == "text" else None
    symbol = first(sample.named(names.SYMBOL, "text", "number"), sample.named(names.WEAK_SYMBOL, "text"), unnamed)
    symbol = tuple(i for i in symbol if i not in time and any(row[i] for row in sample.rows))
    symbol = sample.all_chosen(options.symbol_column, "--symbol-column") if options.symbol_column else symbol
    prices = PriceColumns(sample, options, time, symbol)
    series, price = prices.series, prices.series[0].columns

    venues = [i for i in sample.columns if sample.names[i] in names.VENUE and i not in (*symbol, *price)]
    venue = () if options.symbol_column or series[1:] else first(*sorted(venues, key=lambda i: sample.distinct(i) < 2))
    if time and not options.time_column:
        time = with_times_of_day(sample, time, (*venue, *symbol))
    received = first(sample.named(names.RECEIVED, "time", "number"))
    received = tuple(i for i in received if sample.kinds[i] == "time" or sample.spells(i, r"\d{10}.*"))
    if options.received_column:
        received = sample.all_chosen(options.received_column, "--received-column")

    is_free = not (prices.is_chosen or options.input or options.prefers_returns)
    is_raw = is_free and not series[1:] and sample.names[price[0]] in (*names.CLOSE, *names.PRICE)
    returns = (i for i in sample.columns if sample.kinds[i] == "number" and names.hints_at_return(sample.header[i]))
    notes, trade = prices.notes(), sample.named(("price", "return"), "number")
    if price[1:] and is_free and trade is not None and holds_orders(sample) is None:
        notes.append(f"the mid of its bid and ask is used; for trades, pass --price-column {sample.argument(trade)}")
    seq, witness = first(sample.named(names.SEQ, "number")), first(*returns) if is_raw else ()
    return Roles(time, symbol, venue, received, seq, witness, series, prices.bars(), notes)


def find_split(codes: Ints, prices: Floats, returns: Floats) -> int | None:
    """Finds a row at which the price leaps and the return beside it does not, though elsewhere the two agree."""
    order = np.argsort(codes, kind="stable")
    moves, returns = np.diff(np.log(prices[order])), np.where(returns <= -99.99, np.nan, returns)[order]
    is_known = (np.diff(codes[order]) == 0) & np.isfinite(moves + returns[1:] + returns[:-1])
    if not (is_leap := is_known & (np.abs(moves) > _SMALLEST_SPLIT)).any():
        return None
    # The rows may run either way, and the returns may be simple or logarithmic, in fractions or in per cent.
    for signed, stated in ((moves, returns[1:]), (-moves, returns[:-1])):
        for own in (stated, stated / 100):
            misses = np.fmin(np.abs(signed - own), np.abs(signed - np.log1p(own)))
            agree = np.mean((misses <= 0.1 * np.abs(moves) + 1e-4)[is_known]) > 0.7
            if agree and (splits := is_leap & (misses > _SMALLEST_SPLIT)).any():
                return int(order[1:][splits].min())
    return None
