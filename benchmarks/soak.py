"""20 million ticks through the journal, the engine and the checkpoints. Rewrites its table in docs/evidence.md.

python -m benchmarks.soak
"""

import tempfile
from contextlib import closing, suppress
from pathlib import Path

import msgspec
import numpy as np
import psutil

from benchmarks.markdown import publish, table
from monitor.config import load_config
from monitor.report.status import Status
from monitor.runtime.feed.pipeline import Pipeline
from monitor.runtime.preparation import prepare
from monitor.runtime.settings import Settings
from monitor.sources.feed import Message

TICKS = 20_000_000
SYMBOLS = 100
PER_MESSAGE = 100
REPORTS = 5


def megabytes(paths):
    total = 0
    for path in paths:
        with suppress(FileNotFoundError):  # another thread writes the checkpoints
            total += path.stat().st_size
    return total / 1e6


def main(folder):
    (folder / "state").mkdir()
    config = load_config(
        {"state": {"dir": str(folder / "state")}, "output": {"events": str(folder / "events.jsonl"), "rotate_mb": 10}}
    )
    rng, status, last, rows, peaks = np.random.default_rng(0), Status(), np.full((SYMBOLS, 1), 100.0), [], np.zeros(3)
    with closing(Pipeline(config, status)) as pipeline:
        pipeline.begin()
        pipeline.adopt(Settings(config, prepare(config)))
        for first in range(0, TICKS // SYMBOLS, PER_MESSAGE):
            prices = last * np.exp(rng.standard_normal((SYMBOLS, PER_MESSAGE)).cumsum(axis=1) / 1000)
            last = prices[:, -1:]
            arrays = (
                [{"time": 1_700_000_000 + t, "price": price, "seq": t} for t, price in enumerate(path, first)]
                for path in prices.round(4).tolist()
            )
            pipeline.accept(
                [
                    Message(f"ticks/S{i}", msgspec.json.encode(array), (first + i) % 65_535 + 1, 0)
                    for i, array in enumerate(arrays)
                ]
            )
            pipeline.evaluate()
            pipeline.checkpoint_if_due()
            now = (
                psutil.Process().memory_info().rss / 1e6,
                megabytes((folder / "state").iterdir()),
                megabytes(folder.glob("events*")),
            )
            peaks = np.maximum(peaks, now)
            if status.ticks % (TICKS // REPORTS) == 0:
                rows.append([f"{status.ticks:,}", *(f"{peak:.0f} MB" for peak in peaks)])
                peaks[:] = 0
    assert status.engines[0].returns == TICKS - SYMBOLS
    publish("evidence.md", "soak", table(["ticks", "peak memory", "peak state directory", "peak events files"], rows))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
