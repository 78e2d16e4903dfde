"""Damages the tests' tapes at random, and reports any that the reader meets with more than a clear refusal.

    python -m benchmarks.fuzz_tapes [SECONDS [SEED]]

Cases run in a child process, so that a crash or a hang in a library is caught too.
"""

import gzip
import io
import multiprocessing
import random
import re
import resource
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from collections import Counter
from pathlib import Path

import zstandard

from monitor.config.series import Series
from monitor.core.errors import ConfigError, InputError
from monitor.tapes.options import TapeOptions
from tests.tapes import test_conflicts, test_exports, test_frames, test_mixtures, test_tapes
from tests.tapes.bars import read_tapes

LONGEST_CASE = 30  # seconds
MOST_MEMORY = 1500  # MiB

TOKENS = [
    *(mark.encode() for mark in ",;|\t\"'\n\r {}[]:.-+e#/\\\0\ufeff\u0301٣²年"),
    *b'null NaN true 1e999 -1 0 99999999999999999999 [] {} "" \\ud800 \xff'.split(),
    *b"00:00 24:60 +99:99 9999-99-99 0001-01-01".split(),
    *b"time date symbol price close bid ask ret seq high low year month exchange sep= America/New_York".split(),
    *b"hour minute second type side".split(),
]
FLAGS = {
    **{
        f"{part}_column": ["1", "2", "3", "time", "close", "1,2", "1,2,3,4", "a.b[0]", "["]
        for part in ("time", "price", "symbol")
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


def seeds():
    found = [*test_tapes.SAME_DATA.values(), *(content for content, _, _ in test_conflicts.CONFLICTS.values())]
    found += [*test_exports.INTRADAY.values(), *test_exports.DAILY.values(), *test_exports.NAMED.values()]
    found += [content for content, *_ in test_mixtures.REFUSED.values()]
    for frame in (*test_frames.FRAMES.values(), test_mixtures.LATE, *test_mixtures.ORDINARY.values()):
        frame.write_parquet(content := io.BytesIO())
        found.append(content.getvalue())
    return [content.encode() if isinstance(content, str) else content for content in found]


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
            with read_tapes(paths, TapeOptions(**flags)) as tapes:
                tapes.inspect(), tapes.warnings(), list(tapes.batches(by_time=True))
            outcome = "read"
        except (InputError, ConfigError) as error:
            outcome = "refused" if "\n" not in str(error) else f"several lines: {error}"
        except Exception:
            outcome = traceback.format_exc(-3)
        connection.send((outcome, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10))


def main(seconds=600, seed=0):
    rng, tapes, folder = random.Random(seed), seeds(), Path(tempfile.mkdtemp(prefix="effmon-fuzz-"))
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
    failures = outcomes.total() - outcomes["read"] - outcomes["refused"]
    print(f"{outcomes['read']:,} read, {outcomes['refused']:,} refused, {failures:,} failed; at most {peak:,} MiB")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
