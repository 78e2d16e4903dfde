"""`effmon inspect --mapping`: from captured messages to the TOML that reads them live."""

import json
import re
import sys
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import asdict, replace
from itertools import islice
from typing import Any

import msgspec

from monitor.api.playback import settings
from monitor.cli.tape_flags import TapeFlags
from monitor.config import Config
from monitor.config.fields import Fields, Filter
from monitor.core.errors import InputError
from monitor.sources.messages.decoder import Decoder
from monitor.sources.messages.payloads import UnusableError, parse
from monitor.tapes.files.containers import open_files, paths_in
from monitor.tapes.files.text import TapeFile
from monitor.tapes.json.fields import with_flags
from monitor.tapes.json.reader import CONNECTION, captured
from monitor.tapes.json.suggest import suggest
from monitor.tapes.options import TapeOptions
from monitor.ticks import IS_MID, Ticks
from monitor.ticks.drops import REASONS
from monitor.ticks.times import format_time

_MOST_MESSAGES = 10_000
_MOST_CHARACTERS = 8 << 20


def _payloads_in(file: TapeFile) -> list[str]:
    """One message on each line, after whatever a recorder puts first; messages over several lines; or an array."""
    text, found, end = file.text(_MOST_CHARACTERS).strip(), [], 0
    with suppress(ValueError, RecursionError):
        while start := re.compile(r"[^\s,]").search(text, end):
            end = json.JSONDecoder().raw_decode(text, start.start())[1]
            found.append(text[start.start() : end])
        whole = json.loads(found[0]) if len(found) == 1 else None
        is_array = isinstance(whole, list) and all(isinstance(each, dict | list) for each in whole)
        return list(map(json.dumps, whole or ())) if is_array else found
    lines = (line for line in re.split(r"[\r\n]+", text) if not CONNECTION.match(line) and not line.startswith(">"))
    return [captured(line.removeprefix("<").strip()).message for line in lines]  # wscat marks what it sent and heard


def _messages(paths: list[str], options: TapeOptions) -> list[tuple[bytes, Any]]:
    messages = []
    with ExitStack() as cleanup:
        files = (file for name in paths for path in paths_in(name) for file in open_files(path, options, cleanup))
        for payload in islice((each.encode() for file in files for each in _payloads_in(file)), _MOST_MESSAGES):
            with suppress(UnusableError):
                if isinstance(message := parse(payload), dict | list):
                    messages.append((payload, message))
    if not messages:
        raise InputError("--mapping needs JSON messages, one on each line, and there is none")
    return messages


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


def mapping_for(messages: list[tuple[bytes, Any]], options: TapeOptions) -> str:
    """It is tried on the messages, through the decoder that the daemon uses."""
    payloads, parsed = zip(*messages, strict=True)
    found, wanted, passed_over = suggest(parsed, with_flags(options), options.source.filter)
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
    try:
        toml = mapping_for(_messages(paths, options), options)
    except (InputError, OSError) as error:
        raise InputError(f"{', '.join(paths)}: {getattr(error, 'strerror', None) or error}") from None
    sys.stdout.buffer.write(toml.encode())
