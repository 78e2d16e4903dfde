"""`effmon inspect --mapping`: writes the TOML that reads some captured messages live."""

import json
import re
import sys
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import msgspec

from monitor.api.playback import settings
from monitor.cli.flags import TapeFlags
from monitor.config import Config
from monitor.config.fields import Fields, Filter
from monitor.core.errors import InputError
from monitor.sources.messages.decoder import Decoder
from monitor.tapes.files.containers import naming_errors, open_files
from monitor.tapes.json.documents import load_document
from monitor.tapes.json.inference import suggest, with_flags
from monitor.tapes.json.reader import parse_messages
from monitor.tapes.options import TapeOptions
from monitor.ticks import IS_MID, Ticks
from monitor.ticks.drops import REASONS
from monitor.ticks.times import format_time

_MOST_MESSAGES = 10_000
_MOST_CHARACTERS = 8 << 20


def _messages(paths: list[str], options: TapeOptions) -> list[Any]:
    """Reads a message from each line, after whatever a recorder puts first; or from each member of a document."""
    messages: list[Any] = []
    for file in open_files(paths, options):
        document = load_document(file)
        is_array = isinstance(document, list) and all(isinstance(each, dict | list) for each in document)
        lines = file.text(_MOST_CHARACTERS).splitlines()[:_MOST_MESSAGES]
        messages += parse_messages(lines) if document is None else document if is_array else [document]
    return [message for message in messages if isinstance(message, dict | list)][:_MOST_MESSAGES]


def _printable(text: str) -> str:
    return "".join(char if char.isprintable() else f"\\U{ord(char):08X}" for char in text)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_entries(value))} }}"
    return _printable(json.dumps(value, ensure_ascii=False))


def _entries(table: dict[str, Any]) -> list[str]:
    return [f"{key if re.fullmatch(r'[A-Za-z_]+', key) else _toml(key)} = {_toml(each)}" for key, each in table.items()]


def _trial(payloads: Sequence[bytes], fields: Fields, wanted: Filter, zone: str) -> tuple[Ticks, Counter[str]]:
    dropped = Counter[str]()
    decoder = Decoder(fields, wanted, lambda reason: dropped.update([reason]), lambda _: None, zone)
    for payload in payloads:
        decoder.add(payload, "unnamed")
    return decoder.take(), dropped


def mapping_for(messages: list[Any], options: TapeOptions) -> str:
    """Infers a mapping, and tries it on the messages through the decoder that the daemon uses."""
    if not messages:
        raise InputError("--mapping needs JSON messages, one on each line, and there is none")
    if not (suggestion := suggest(messages, with_flags(options), options.source.filter, is_live=True)):
        raise InputError("none has a field that is named like a price; name the price's path with --price-column")
    (found, wanted, passed_over, _), payloads = suggestion, [json.dumps(each).encode() for each in messages]
    fields, zone = msgspec.convert(found, Fields), options.series.market().zone_name
    (symbols, rows), dropped = _trial(payloads, fields, wanted, zone)
    if dropped.keys() - {"filtered"}:  # nothing names the other messages, but they have no price
        path = next(found[part] for part in ("price", "bid", "return") if found.get(part))
        narrower = wanted | {f"{path} != null": True}
        trial = _trial(payloads, fields, narrower, zone)
        if len(trial[0].rows) == len(rows) and trial[1]["filtered"] > dropped["filtered"]:
            wanted, dropped = narrower, trial[1]
    if not len(rows):
        raise InputError(f"no tick can be read from them: {REASONS[dropped.most_common(1)[0][0]]}")
    first = rows[0]
    notes = [
        f"Tried on the messages ({len(messages):,}), this reads {len(rows):,} ticks. Symbols: {len(symbols):,}.",
        f"The first is {symbols[first['symbol']]} at {format_time(int(first['time'])) or 'its time of arrival'}, "
        f"with a {'mid' if first['flags'] & IS_MID else 'value'} of {first['value']:.10g}.",
        *(f"It drops {count:,} ({why}): {REASONS[why]}." for why, count in dropped.items() if why != "filtered"),
    ]
    if not found.get("symbol"):
        notes.append(
            "No symbol was found. An MQTT topic or a Kafka key can stand in; a WebSocket needs --symbol-column."
        )
    if passed_over:
        notes.append(f"These have prices too, and [source.filter] with -c chooses one: {', '.join(passed_over[:6])}.")
    lines = [*(f"# {_printable(note)}" for note in notes), "[source.fields]", *_entries(found)]
    if wanted:
        lines += ["", "[source.filter]", *_entries(msgspec.to_builtins(wanted))]
    return "\n".join([*lines, ""])


def print_mapping(paths: list[str], config: Config, flags: TapeFlags) -> None:
    options = replace(settings.tape_options(config, asdict(flags)), series=config.series, source=config.source)
    messages = _messages(paths, options)
    with naming_errors(", ".join(paths)):
        toml = mapping_for(messages, options)
    sys.stdout.buffer.write(toml.encode())
