"""Gives the readers damaged tapes, or the decoder mutated messages, and fails on anything but a clear refusal.

    python -m benchmarks.fuzz tapes|messages [SECONDS [SEED]]

Tapes are read in a child process, so that a crash or a hang in a library is caught too. Messages come under random
mappings, and the decoder's short cut must give what its long way gives.
"""

import gzip
import io
import json
import multiprocessing
import random
import re
import resource
import sys
import tempfile
import time
import tomllib
import traceback
import warnings
import zipfile
from collections import Counter
from contextlib import suppress
from pathlib import Path

import msgspec
import numpy as np
import zstandard

from harness.tapes import all_samples
from monitor.cli.mapping import mapping_for
from monitor.config import Config, load_config
from monitor.config.fields import Fields
from monitor.config.series import Series
from monitor.core.errors import ConfigError, InputError
from monitor.sources.messages.decoder import Decoder
from monitor.sources.messages.payloads import UnusableError, parse
from monitor.sources.websocket.dialects import Keepalives, inflated, is_refusal
from monitor.tapes.grouped import read_grouped
from monitor.tapes.options import TapeOptions
from monitor.ticks import IS_MID
from monitor.ticks.drops import REASONS
from monitor.ticks.quotes import Quotes
from monitor.ticks.symbols import is_symbol

LONGEST_CASE = 30  # seconds
MOST_MEMORY = 1500  # MiB

TOKENS = [
    *(mark.encode() for mark in ",;|\t\"'\n\r {}[]:.-+e#/\\\0\ufeff\u0301٣²年"),
    *b'null NaN true 1e999 -1 0 99999999999999999999 [] {} "" \\ud800 \xff'.split(),
    *b"00:00 24:60 +99:99 9999-99-99 0001-01-01".split(),
    *b"time date symbol price close bid ask ret seq high low year month exchange sep= America/New_York".split(),
    *b"hour minute second type side venue received".split(),
]
FLAGS = {
    **{
        f"{part}_column": ["1", "2", "3", "time", "close", "1,2", "1,2,3,4", "a.b[0]", "["]
        for part in ("time", "price", "symbol", "received")
    },
    "time_unit": ["s", "ms", "ns", "days"],
    "table": ["1", "2", "Data"],
    "input": ["prices", "returns"],
    "decimal": [".", ","],
    "day_first": [True, False],
    "encoding": ["utf-16", "cp932", "latin-1"],
    "symbols": [("A",)],
    "keep_order": [True],
    "start": [1_614_592_000 * 10**9],
    "series": [Series(timezone="America/New_York"), Series(transform="diff"), Series(bar="1m")],
}


def damage(data, rng, others):
    if data.startswith(b"PK") and rng.random() < 0.8 and zipfile.is_zipfile(io.BytesIO(data)):
        with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(packed := io.BytesIO(), "w") as new:
            chosen = max(old.infolist(), key=lambda entry: entry.file_size * rng.random())
            for entry in old.infolist():
                new.writestr(entry, damage(old.read(entry), rng, others) if entry is chosen else old.read(entry))
        return packed.getvalue()
    for _ in range(rng.choice([0, 1, 1, 2, 3, 8])):
        start = int(len(data) * rng.random() ** rng.choice([1, 4]))
        end, token = start + rng.choice([0, 1, 1, 5, 80]), rng.choice(TOKENS)
        words = re.findall(rb"[\w.]+|\W", data[:400]) or [b"x"]
        data = rng.choice(
            [
                data[:start] + token + data[end:],
                data[:start] + token * rng.choice([2, 50, 20_000]) + data[end:],
                data[:start] + rng.randbytes(end - start) + data[end:],
                data[:start] + data[end:],
                data[:start],
                data + rng.choice(others),
                data.replace(rng.choice(words), token),
                data.replace(rng.choice(words), rng.choice(words), 1),
            ]
        )[: 1 << 20]
    return rng.choice([gzip.compress, zstandard.compress, *[bytes] * 18])(data)


def serve(connection):
    warnings.simplefilter("error")
    while True:
        paths, flags = connection.recv()
        try:
            with read_grouped(paths, Config(series=flags.get("series", Series())), TapeOptions(**flags)) as tapes:
                list(tapes.inspect()), tapes.warnings(), list(tapes.batches(by_time=True))
            outcome = "read"
        except (InputError, ConfigError) as error:
            outcome = "refused" if "\n" not in str(error) else f"several lines: {error}"
        except Exception:
            outcome = traceback.format_exc(-3)
        connection.send((outcome, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10))


def fuzz_tapes(seconds=600, seed=0):
    rng, tapes, folder = random.Random(seed), all_samples(), Path(tempfile.mkdtemp(prefix="effmon-fuzz-"))
    context, child = multiprocessing.get_context("spawn"), None
    outcomes, peak, end = Counter(), 0, time.monotonic() + seconds
    while time.monotonic() < end:
        if is_new := child is None:
            connection, theirs = context.Pipe()
            (child := context.Process(target=serve, args=(theirs,), daemon=True)).start()
            theirs.close()
        (path := folder / "tape").write_bytes(damage(rng.choice(tapes), rng, tapes))
        flags = {flag: rng.choice(FLAGS[flag]) for flag in rng.sample(list(FLAGS), rng.choice([0, 0, 1, 2, 3]))}
        connection.send(([str(path)] * rng.choice([1, 1, 1, 2]), flags))
        try:
            outcome, memory = connection.recv() if connection.poll(LONGEST_CASE * (1 + 5 * is_new)) else ("hang", 0)
        except EOFError:
            outcome, memory = "crash", 0
        peak, outcome = max(peak, memory), "memory" if memory > MOST_MEMORY else outcome
        if outcome not in {"read", "refused", *outcomes}:
            print(path.rename(folder / f"case{outcomes.total()}"), flags, outcome, sep="\n", flush=True)
        outcomes[outcome] += 1
        if outcome in ("hang", "crash", "memory"):
            child.kill()
            child = None
    if child:
        child.kill()
    failures = outcomes.total() - outcomes["read"] - outcomes["refused"]
    print(f"{outcomes['read']:,} read, {outcomes['refused']:,} refused, {failures:,} failed; at most {peak:,} MiB")
    return bool(failures)


SLOWEST_SECONDS = 10
MOST_MEGABYTES = 1000
PARTS = ["symbol", "time", "price", "bid", "ask", "return", "seq", "seq_count", "received"]
KEYS = [*PARTS, "data", "a.b", "0", "", "exchange"]
PATHS = [
    *KEYS,
    *["1", "-1", "$.1", "$[-1]", "$.data", "$key", "$", "data.0", "data.price", "data[]", "data[].data[]", "*", "*.*"],
    *['"a.b"', "data[?price > `1`]", "max(data)", "ceil(price)", "to_number(price)", "sort_by(data, &time)", "[@]"],
    *["data[::0]", "keys(@)", "nothing(@)", "length()", "avg(data)", "to_string(@)", "price < time", "merge(@, data)"],
]
SCALARS = [
    *[None, True, 0, -1, 1, 2.5, 101.25, 1700000000, 1700000000123, 2**63, 10**400, 1e308, -1e308, 5e-324],
    *[float("nan"), float("inf"), "", " ", "A", " A", "e\u0301", "\ud800", "\0", "1.5", "٣", "²", "1e999", "9" * 5000],
    *["2024-01-02T03:04:05.123456789+01:00", "0001-01-01T00:00:00+23:59", "20240102", "2024-W01", "1.2.3"],
    *["2024-11-03T01:30:00", "2024-11-03T01:05:00-04:00", "2024-11-03T01:00:01", "1700-01-01T00:00:00", "pong"],
]


def document(rng, depth=0):
    kind = rng.random()
    if depth > 3 or kind < 0.15 * (depth + 1):
        return rng.choice(SCALARS)
    if kind < 0.75:
        usual = {"time": rng.randrange(2 * 10**9), "price": rng.random()} if rng.random() < 0.6 else {}
        return usual | {rng.choice(KEYS): document(rng, depth + 2) for _ in range(rng.randrange(4))}
    return [document(rng, depth + rng.randrange(2)) for _ in range(rng.randrange(3 if depth == 0 else 5))]


def payload(rng):
    if rng.random() < 0.0002:  # many ticks in an envelope whose values are long
        long = rng.choice(["9" * 100_000, [1] * 50_000])
        return json.dumps({rng.choice(KEYS): long, "data": [rng.choice([1, {}, []])] * 50_000}).encode()
    data = bytearray(json.dumps(document(rng)).encode())
    while rng.random() < 0.25:
        at = rng.randrange(len(data) + 1)
        junk = rng.choice([b"", rng.randbytes(2), b"[" * rng.choice([1, 40, 5000]), data[at : at + 30] * 2])
        data[at : at + rng.randrange(3)] = junk
    return bytes(data)


def mapping(rng):
    fields = {part: rng.choice(PATHS) for part in rng.sample([*PARTS, "ticks", "ticks"], rng.randrange(4))}
    if rng.random() < 0.1:
        fields["symbol"] = rng.sample([path for path in PATHS if path], 2)
    rule = rng.choice([1, "A", [1, "A"], {"not": [1]}, True, []])
    return msgspec.convert(fields, Fields), {rng.choice(PATHS): rule} if rng.random() < 0.2 else {}


def decoded(fields, wanted, zone, payloads, short_cuts):
    dropped = Counter()
    decoder = Decoder(fields, wanted, lambda reason: dropped.update([reason]), str.encode, zone)
    decoder._decode_plain = short_cuts and decoder._decode_plain
    for each in payloads:
        decoder._rest, started = 0, time.process_time()
        decoder.add(each, "TOPIC", 5, 0, "topic")
        assert time.process_time() - started < SLOWEST_SECONDS, (fields, wanted, each[:200])
    decoder.checker.finish()
    return *decoder.take(), dropped


def check_the_guesses(payloads):
    """What else reads a stranger's messages: the WebSocket's dialects, and `inspect --mapping`."""
    parsed = []
    for each in payloads[:5]:
        Keepalives({}).answer(inflated(each)), is_refusal(each)
        with suppress(UnusableError):
            parsed.append(parse(each))
    with suppress(InputError):
        if parsed:
            load_config(tomllib.loads(mapping_for(parsed, TapeOptions()).encode().decode()))


def fuzz_messages(seconds=600, seed=0):
    rng, end, messages, ticks, reasons = random.Random(seed), time.monotonic() + seconds, 0, 0, Counter()
    while time.monotonic() < end:
        (fields, wanted), payloads = mapping(rng), [payload(rng) for _ in range(100)]
        zone = rng.choice(["", "America/New_York"])
        symbols, rows, dropped = decoded(fields, wanted, zone, payloads, True)
        long_way = decoded(fields, wanted, zone, payloads, False)
        assert (symbols, rows.tobytes(), dropped) == (long_way[0], long_way[1].tobytes(), long_way[2]), fields
        assert set(dropped) <= set(REASONS)
        assert all(map(is_symbol, symbols))
        usable = rows[Quotes(rng.random() < 0.5).settle(rows) == 0]
        assert np.isfinite(usable["value"]).all()
        assert np.isfinite(usable["bid"][usable["flags"] & IS_MID > 0]).all()
        check_the_guesses(payloads)
        messages, ticks, reasons = messages + len(payloads), ticks + len(rows), reasons + dropped
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{messages:,} messages, {ticks:,} ticks, {megabytes:.0f} MB at most; dropped {dict(reasons)}")
    assert megabytes < MOST_MEGABYTES


if __name__ == "__main__":
    sys.exit({"tapes": fuzz_tapes, "messages": fuzz_messages}[sys.argv[1]](*map(int, sys.argv[2:])))
