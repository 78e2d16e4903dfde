"""`effmon check`: lists what would have paged on a tape, and what is wrong with its rows and bars."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from monitor.api.playback.run import Playback
from monitor.cli.reading import open_tapes, print_json
from monitor.cli.tape_flags import TapeFlags
from monitor.config import Config
from monitor.core.arrays import Ints
from monitor.core.families import FAMILIES
from monitor.core.terminal import show, table
from monitor.tapes import Tapes
from monitor.tapes.bars import missing_bars
from monitor.tapes.catalog import NO_STREAM
from monitor.tapes.tape import UNREADABLE, Tape
from monitor.ticks import by_symbol
from monitor.ticks.times import NO_TIME, SECOND, brief_time, format_time

_MOST_SHOWN = 100
_LONGEST_FOOTER = 5  # lines of words below a table, which are no fault


class Fault(NamedTuple):
    symbol: str
    finding: str
    began: int | None
    end: int | None
    message: str


def check(paths: list[str], config: Config, flags: TapeFlags, *, json: bool) -> bool:
    """Prints the faults, and says whether there is one."""
    with open_tapes(paths, config, flags, checks_bars=True) as tapes:
        holes = dict(_holes(tapes))
        # Among bars, a pause that is a holiday is no fault, whatever a live feed would have made of it.
        faults = [each for each in _pages(tapes, config) if holes.get((each.symbol, each.began, each.end)) != 0]
        faults += [each for tape in tapes.tapes for each in _bad_rows(tape)]
    for (symbol, began, end), bars in holes.items():
        message = f"{bars:,} bar{'s are' if bars > 1 else ' is'} missing between these two"
        faults += [Fault(symbol, "missing_bars", began, end, message)] * bool(bars)
    rows: list[dict[str, Any]] = []
    for fault in sorted(faults, key=lambda fault: (fault.symbol, fault.began or NO_TIME)):
        first, last = (None if time is None else format_time(time) for time in (fault.began, fault.end))
        rows.append(fault._asdict() | {"began": first, "end": last})
    if json:
        print_json(rows)
    elif rows:
        cells = ([r["symbol"], r["finding"], brief_time(r["began"]), brief_time(r["end"]), r["message"]] for r in rows)
        title = f"{len(rows):,} fault{'s' * (len(rows) > 1)}" + "; --json lists them all" * (len(rows) > _MOST_SHOWN)
        show(table(["symbol", "finding", "began (UTC)", "end", "what was seen"], list(cells)[:_MOST_SHOWN], title))
    else:
        print(f"No fault in {tapes.count:,} prices of {len(tapes.symbols):,} symbol{'s' * (len(tapes.symbols) > 1)}.")
    return bool(rows)


def _pages(tapes: Tapes, config: Config) -> Iterator[Fault]:
    playback = Playback(tapes, config)
    for _ in playback.steps():
        playback.status.log_notices()
    playback.status.recorder.save()
    for each in playback.status.episodes.find():
        if FAMILIES[each.family].use == "page" and each.confirmed_index is not None and each.reason != "market":
            began = each.start if each.began is None else each.began
            yield Fault(each.symbol, each.finding or each.family, began, each.end, each.message or "")


def _holes(tapes: Tapes) -> Iterator[tuple[tuple[str, int | None, int | None], int]]:
    times: dict[int, list[Ints]] = defaultdict(list)
    for ticks in tapes.batches():
        # Bars are whole seconds apart, so the times of raw ticks need not be held.
        for code, rows in by_symbol(ticks.rows):
            if not (np.diff(rows["time"]) % SECOND).any():
                times[code].append(rows["time"].copy())
    for code, own in times.items():
        for began, end, bars in missing_bars(np.concatenate(own), tapes.series[code]):
            yield (tapes.symbols[code], began, end), bars


def _bad_rows(tape: Tape) -> Iterator[Fault]:
    for code, time in tape.catalog.outside_bars:
        if tape.names[code] and tape.is_in_range(time):
            yield Fault(tape.names[code], "outside_bar", time, time, "the close lies outside its bar's high and low")
    for code in tape.swapped():
        start, end = tape.survey.spans[["start", "end"]][code].tolist()
        yield Fault(tape.names[code], "crossed", start, end, "the bid is above the ask throughout")
    for code, name in [(NO_STREAM, tape.name), *enumerate(tape.names)] * any(tape.names):
        for reason, entry in tape.catalog.rejected([code]).items():
            is_footer = code == NO_STREAM and entry.count <= _LONGEST_FOOTER and entry.example[:1].isalpha()
            if name and reason in (*UNREADABLE, "non_positive", "duplicate") and not is_footer:
                yield Fault(name, reason, None, None, tape.tell(reason, entry))
