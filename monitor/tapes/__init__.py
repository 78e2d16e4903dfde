"""Historical tapes, as vendors and users save them. `grouped.read_grouped` opens them."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from monitor.config.series import Series
from monitor.core.arrays import Records
from monitor.tapes.merge import Merger
from monitor.tapes.spool import CHUNK
from monitor.tapes.survey import Survey
from monitor.tapes.tape import Tape
from monitor.ticks import IS_MID, Ticks, by_symbol
from monitor.ticks.times import format_time


class Tapes:
    """Several tapes as one stream of ticks, merged by time."""

    def __init__(self, tapes: list[Tape], symbols: list[str], series: list[Series]) -> None:
        self.tapes = tapes
        self.symbols = symbols
        self.series = series  # for each symbol, the settings of its group
        self.count = sum(tape.count for tape in tapes)
        self._merger = Merger()

    def batches(self, *, by_time: bool = False) -> Iterator[Ticks]:
        """Each symbol's ticks come in order; with `by_time`, or from several tapes, all of them do."""
        tapes, self._merger = self.tapes, Merger()
        streams: Iterator[Records]
        if len(tapes) > 1 and all(tape.timed for tape in tapes):
            chunks = [tape.chunks(max(CHUNK // len(tapes), 1000), True) for tape in tapes]
            streams = self._merger.merge(chunks, [tape.spool.earliest for tape in tapes], CHUNK)
        else:
            streams = (rows for tape in tapes for rows in tape.chunks(CHUNK, by_time))
        return (Ticks(self.symbols, rows) for rows in streams)

    @property
    def overlapping(self) -> int:
        """How many ticks the batches so far have left out as copies of another tape's."""
        return self._merger.overlapping

    @property
    def dropped(self) -> Counter[str]:
        counts: Counter[str] = Counter()
        for tape in self.tapes:
            counts.update({reason: entry.count for reason, entry in tape.rejects.by_reason().items()})
        return counts

    def warnings(self) -> list[str]:
        return [f"{tape.name}: {note}" for tape in self.tapes for note in tape.warnings()] + self._disagreements()

    def _overlap(self) -> bool:
        """Whether two tapes with a symbol in common cover some of the same time."""
        ends: dict[str, int] = {}
        for tape in sorted(self.tapes, key=lambda tape: tape.spool.earliest):
            if any(tape.spool.earliest <= ends[symbol] for symbol in tape.symbols if symbol in ends):
                return True
            ends |= dict.fromkeys(tape.symbols, tape.spool.latest)
        return False

    def _disagreements(self) -> list[str]:
        """Tapes may give one name to different things, as two files called prices.csv do."""
        survey = Survey(are_bars=False)
        for _, rows in self.batches() if all(tape.timed for tape in self.tapes) and self._overlap() else ():
            survey.add(rows[(rows["flags"] & IS_MID == 0) | ((rows["bid"] > 0) & (rows["ask"] > 0))])
        if not survey.suspect or len(set(survey.suspect.first)) < 2:  # then one tape has been flagged already
            return []
        sign, code, numbers, _ = survey.suspect
        return [
            f"{' and '.join(self.tapes[number].name for number in numbers)}: together, {self.symbols[code]} {sign}; "
            "if they hold different series, give them different symbols, or read them one at a time"
        ]

    def inspect(self) -> list[dict[str, Any]]:
        """For each tape and symbol: what was read, and how."""
        return [entry for tape in self.tapes for entry in self._inspect(tape)]

    def _inspect(self, tape: Tape) -> Iterator[dict[str, Any]]:
        found: dict[int, dict[str, Any]] = {}
        for chunk in tape.usable():
            for code, rows in by_symbol(chunk):
                (start, first, *_), (end, last, *_) = rows[[0, -1]].tolist()
                new = {
                    "symbol": self.symbols[code],
                    "prices": 0,
                    "first": first,
                    "last": last,
                    "start": format_time(start),
                }
                entry = found.setdefault(code, new)
                entry |= {"prices": entry["prices"] + len(rows), "last": last, "end": format_time(end)}
        for _, entry in sorted(found.items()):
            rejected = tape.rejected(entry["symbol"])
            yield entry | {
                "dropped": {reason: rejection.count for reason, rejection in rejected.items()},
                "first_dropped_line": {reason: rejection.line for reason, rejection in rejected.items()},
                "file": tape.name,
                "order": tape.order,
                **tape.describe(entry["symbol"]),
            }
