"""Feed the decoder mutated messages under random mappings, and its ticks to the quote rule.

    python benchmarks/fuzz_decoder.py [SECONDS] [SEED]

It fails on an exception, an unknown reason, a slow message, a difference between the short cuts and the long way,
or growth in memory.
"""

import json
import random
import resource
import sys
import time
import tomllib
from collections import Counter
from contextlib import suppress

import msgspec
import numpy as np

from monitor.cli.mapping import mapping_for
from monitor.config import load_config
from monitor.config.fields import Fields
from monitor.core.errors import InputError
from monitor.sources.messages.decoder import Decoder
from monitor.sources.messages.payloads import UnusableError, parse
from monitor.sources.websocket.dialects import Keepalives, inflated, is_refusal
from monitor.tapes.options import TapeOptions
from monitor.ticks import IS_MID
from monitor.ticks.drops import REASONS
from monitor.ticks.quotes import Quotes
from monitor.ticks.symbols import is_symbol

SLOWEST_SECONDS = 10
MOST_MEGABYTES = 1000
PARTS = ["symbol", "time", "price", "bid", "ask", "return", "seq", "seq_count"]
KEYS = [*PARTS, "data", "a.b", "0", "", "exchange", "price_is_mid"]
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
    decoder._is_plain &= short_cuts
    for each in payloads:
        decoder._rest, started = 0, time.process_time()
        decoder.add(each, "TOPIC", 5)
        assert time.process_time() - started < SLOWEST_SECONDS, (fields, wanted, each[:200])
    decoder.finish()
    return *decoder.take(), dropped


def check_the_guesses(payloads):
    """What else reads a stranger's messages: the WebSocket's dialects, and `inspect --mapping`."""
    parsed = []
    for each in payloads[:5]:
        Keepalives({}).answer(inflated(each)), is_refusal(each)
        with suppress(UnusableError):
            parsed.append((each, parse(each)))
    with suppress(InputError):
        if parsed:
            load_config(tomllib.loads(mapping_for(parsed, TapeOptions()).encode().decode()))


def main(seconds=600, seed=0):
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
    main(*map(int, sys.argv[1:]))
