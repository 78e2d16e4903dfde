"""Decodes messages of several shapes, told apart by topic, into one batch in the order in which they came."""

from collections.abc import Callable
from functools import partial

import numpy as np

from monitor.config import Config, group_settings
from monitor.config.source import Shape, Source, covers
from monitor.sources.messages.decoder import Decoder
from monitor.sources.messages.streams import Streams
from monitor.ticks import STAMPED, Ticks
from monitor.ticks.drops import DropStats


def _timezone(config: Config) -> str | Callable[[str], str]:
    """Gives the zone of all symbols, or if groups differ in it, a function that finds a symbol's."""
    zones = [(group.matcher, group.series.market().zone_name) for group in group_settings(config)]
    if len({zone for _, zone in zones}) == 1:
        return zones[0][1]
    return lambda symbol: next(zone for matcher, zone in zones if matcher.match(config.source.prefix + symbol))


def reading_of(source: Source, topic: str) -> int:
    """Numbers the first of a source's shapes that matches a topic. After them comes the source's own."""
    matches = (any(covers(pattern, topic) for pattern in shape.topics) for shape in source.shapes)
    return next((number for number, match in enumerate(matches) if match), len(source.shapes))


class Shapes:
    def __init__(
        self, config: Config, losses: DropStats, where: Callable[[], str], streams: Streams | None = None
    ) -> None:
        """`where` describes the message that is being decoded, should it be dropped."""
        source, zone, streams = config.source, _timezone(config), streams or Streams()
        self._losses = losses
        self.shape_of = partial(reading_of, source)
        readings: list[Shape | Source] = [*source.shapes, source]
        self._decoders = [
            Decoder(
                shape.fields, shape.filter, lambda reason: losses.add(reason, where()), timezone=zone, streams=streams
            )
            for shape in readings
        ]
        self._untimed = [shape.fields.time for shape in readings] if source.kind != "kafka" else []
        self._current = len(source.shapes)
        self._runs: list[tuple[int, int]] = []  # a shape, and how many ticks its decoder held when another took over

    def decoder(self, shape: int) -> Decoder:
        """Gives the decoder to which the next message must be added."""
        if shape != self._current:
            self._runs.append((self._current, len(self._decoders[self._current])))
            self._current = shape
        return self._decoders[shape]

    def __len__(self) -> int:
        return sum(map(len, self._decoders))

    def take(self) -> Ticks:
        runs, self._runs = [*self._runs, (self._current, len(self._decoders[self._current]))], []
        batches = [decoder.take() for decoder in self._decoders]
        for shape, name in enumerate(self._untimed):
            if name and (batches[shape].rows["flags"] & STAMPED).any():
                self._untimed[shape] = ""
                self._losses.notice(
                    f"no_time {shape}",
                    f"a tick has no {name!r}, so it takes its time of arrival; "
                    "if the feed calls it something else, set [source.fields] time",
                )
        return batches[self._current] if len(runs) == 1 else _interleave(batches, runs)


def _interleave(batches: list[Ticks], runs: list[tuple[int, int]]) -> Ticks:
    codes: dict[str, int] = {}
    for batch in batches:
        renumbered = np.array([codes.setdefault(symbol, len(codes)) for symbol in batch.symbols], np.int32)
        batch.rows["symbol"] = renumbered[batch.rows["symbol"]]
    run_of_row: list[list[int]] = [[] for _ in batches]
    for run, (shape, end) in enumerate(runs):
        run_of_row[shape] += [run] * (end - len(run_of_row[shape]))
    order = np.argsort([run for each in run_of_row for run in each], kind="stable")
    return Ticks(list(codes), np.concatenate([batch.rows for batch in batches])[order])
