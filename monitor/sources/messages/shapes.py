"""Decodes messages of several shapes, told apart by topic, into one batch in the order in which they came."""

from collections.abc import Callable
from functools import partial

from monitor.config import Config, group_settings
from monitor.config.source import Shape, Source, covers
from monitor.sources.messages.decoder import Decoder
from monitor.sources.messages.streams import Streams
from monitor.ticks import Ticks
from monitor.ticks.drops import DropStats


def reading_of(source: Source, topic: str) -> int:
    """Finds the first of a source's shapes that matches a topic. After them comes the source's own."""
    matches = (any(covers(pattern, topic) for pattern in shape.topics) for shape in source.shapes)
    return next((number for number, match in enumerate(matches) if match), len(source.shapes))


class Shapes:
    """Holds a decoder for each shape. `where` describes the message that is being decoded, should it be dropped."""

    def __init__(
        self, config: Config, losses: DropStats, where: Callable[[], str], streams: Streams | None = None
    ) -> None:
        source, groups, streams = config.source, group_settings(config), streams or Streams()

        def zone_of(symbol: str) -> str:
            return next(each for each in groups if each.matcher.match(source.prefix + symbol)).series.market().zone_name

        def drop(reason: str) -> None:
            losses.add(reason, where())

        readings: list[Shape | Source] = [*source.shapes, source]
        self._decoders = [
            Decoder(each.fields, each.filter, drop, timezone=zone_of, streams=streams) for each in readings
        ]
        for decoder in self._decoders:
            decoder.rows, decoder.symbols = self._decoders[0].rows, self._decoders[0].symbols
        self._losses, self._untold = losses, dict(enumerate(readings)) if source.kind != "kafka" else {}
        self.shape_of, self.decoder = partial(reading_of, source), self._decoders.__getitem__

    def __len__(self) -> int:
        return len(self._decoders[0])

    def take(self) -> Ticks:
        for shape in [shape for shape in self._untold if self._decoders[shape].has_stamped]:
            if name := self._untold.pop(shape).fields.time:
                self._losses.notice(
                    f"no_time {shape}",
                    f"a tick has no {name!r}, so it takes its time of arrival; "
                    "if the feed calls it something else, set [source.fields] time",
                )
        return self._decoders[0].take()
