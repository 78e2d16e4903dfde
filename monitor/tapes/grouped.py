"""Reading tapes whose symbols fall in `[[groups]]` that read them differently.

A few keys of `[series]` matter to reading: whether values are returns, whether prices can be negative, and the time
zone. A tape is read once for each such way that its symbols need, and each reading keeps only its own symbols.
"""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import cache, partial
from itertools import islice
from typing import IO

import numpy as np
import polars as pl

from monitor.config import Config, group_settings
from monitor.config.series import Series
from monitor.core.arrays import Ints
from monitor.core.errors import InputError, nearest
from monitor.tapes import Tapes
from monitor.tapes.files.containers import open_files, paths_in
from monitor.tapes.files.text import TapeFile
from monitor.tapes.options import TapeOptions
from monitor.tapes.rejects import Rejects
from monitor.tapes.spool import Spool, spool_file
from monitor.tapes.tape import Tape
from monitor.ticks import Ticks
from monitor.ticks.symbols import normal_symbol


@contextmanager
def read_grouped(
    source: Sequence[str] | pl.DataFrame, config: Config, options: TapeOptions, name: str = "frame"
) -> Iterator[Tapes]:
    """Paths, or a frame called `name`. The configuration takes the place of `options.series` and `options.source`."""
    tapes: list[Tape] = []
    with spool_file() as spooled:
        ways = _Ways(config, options, spooled)
        if isinstance(source, pl.DataFrame):
            tapes += ways.read(name, partial(Tape.read_frame, frame=source))
        else:
            with closing(_opened(source, options)) as files:
                for file in files:
                    tapes += ways.read(file.name, partial(Tape.read_file, file=file))
        _check_choice(tapes, ways.codes, options)
        yield Tapes(tapes, list(ways.codes), list(map(ways.series_of, ways.codes)))


def _opened(names: Sequence[str], options: TapeOptions) -> Generator[TapeFile, None, None]:
    """Each archive and temporary copy is closed before the next path is opened."""
    for name in names:
        with _naming(name):
            paths = paths_in(name)
        for path in paths:
            with ExitStack() as cleanup:
                with _naming(path):
                    files = open_files(path, options, cleanup)
                yield from files


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or error}") from None
    except RecursionError:  # at a depth that depends on the version of Python, and on the step that meets it
        raise InputError(f"{name}: its values are nested too deep") from None
    except pl.exceptions.PanicException:
        raise InputError(f"{name}: cannot read it: it seems to be damaged") from None
    except pl.exceptions.PolarsError as error:
        cause, _, _ = str(error).partition("\n")
        raise InputError(f"{name}: cannot read it: {cause}") from None


def _check_choice(tapes: list[Tape], codes: dict[str, int], options: TapeOptions) -> None:
    offered = list(islice((symbol for tape in tapes for symbol in tape.symbols), 200))
    if not offered:
        raise InputError("no prices lie between --start and --end")
    for symbol in map(normal_symbol, options.symbols):
        if symbol not in codes:
            raise InputError(f"--symbol: there is no symbol {symbol!r}; {nearest(symbol, dict.fromkeys(offered))}")


def _way(series: Series) -> tuple[str, bool, str]:
    return series.input, series.transform == "diff", series.market().zone_name


def _needs_times(series: Series) -> bool:
    return series.needs_times


class _Ways:
    def __init__(self, config: Config, options: TapeOptions, spooled: IO[bytes]) -> None:
        self.codes: dict[str, int] = {}
        self._config, self._options, self._spooled = config, options, spooled
        groups = group_settings(config)
        self.series_of = cache(lambda symbol: next(group.series for group in groups if group.matcher.match(symbol)))
        # Each way is tried with the settings that ask least of a tape, and the top level's way comes first.
        self._ways: dict[tuple[str, bool, str], Series] = {}
        for series in (group.series for group in reversed(groups)):
            if _needs_times(self._ways.setdefault(_way(series), series)):
                self._ways[_way(series)] = series

    def read(self, name: str, read: Callable[[Tape], None]) -> list[Tape]:
        """A way's failure counts only if one of the tape's symbols is to be read in that way."""
        tapes: list[Tape] = []
        failures: dict[tuple[str, bool, str], InputError] = {}
        needed = set(self._ways)
        for way, series in self._ways.items():
            if way not in needed:
                continue
            try:
                tape = self._read(name, read, series, is_first=not tapes)
            except InputError as error:
                failures[way] = error
                continue
            own = {self.series_of(symbol) for symbol in tape.symbols if self._is_chosen(symbol)}
            if not tape.timed and (strict := next(filter(_needs_times, own), None)):
                self._read(name, read, strict, is_first=False)  # which says why it cannot
            needed = set(map(_way, own)) or {way}
            tapes += [tape] * (way in needed)
        for way, failure in failures.items():
            if way in needed:
                raise failure
        return tapes

    def _is_chosen(self, symbol: str) -> bool:
        return not self._options.symbols or symbol in self._options.symbols or symbol in self.codes

    def _read(self, name: str, read: Callable[[Tape], None], series: Series, *, is_first: bool) -> Tape:
        kind = "returns" if series.input == "returns" else self._options.input
        options = replace(self._options, input=kind, series=series, source=self._config.source)
        tape = Tape if len(self._ways) == 1 else partial(_Share, partial(self._is_read_as, series), is_first)
        made = tape(name, options, self.codes, Spool(self._spooled))
        with _naming(name):
            read(made)
        return made

    def _is_read_as(self, series: Series, symbol: str) -> bool:
        return _way(self.series_of(symbol)) == _way(series)


class _Share(Tape):
    """Some of a tape's symbols. The first share also counts the bad rows that belong to no symbol."""

    def __init__(
        self,
        owns: Callable[[str], bool],
        is_first: bool,
        name: str,
        options: TapeOptions,
        codes: dict[str, int],
        spool: Spool,
    ) -> None:
        super().__init__(name, options, codes, spool)
        self._owns, self._owned = owns, np.empty(0, bool)
        self.rejects = _SomeRejects(lambda symbol: owns(self._renamed or symbol) if symbol else is_first)

    def _number(self, ticks: Ticks) -> Ints:
        numbers = super()._number(ticks)
        if len(self._owned) < len(self._codes):
            self._owned = np.array([*map(self._owns, self._codes)], bool)
        return np.where(np.append(self._owned, False)[numbers], numbers, -1)


class _SomeRejects(Rejects):
    def __init__(self, counts: Callable[[str | None], bool]) -> None:
        super().__init__()
        self._counts = counts

    def add(self, symbol: str | None, reason: str, count: int, line: int, example: str = "") -> None:
        if self._counts(symbol):
            super().add(symbol, reason, count, line, example)
