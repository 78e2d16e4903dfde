"""The checkpoints in the state directory, each named for the last batch that it covers. The latest two are kept."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from monitor.core.checksummed import DamagedError, write_atomically
from monitor.store.checkpoints import unpack
from monitor.store.directory import set_aside


def _by_batch(directory: Path) -> dict[int, Path]:
    found = ((path.stem.removeprefix("checkpoint-"), path) for path in directory.glob("checkpoint-*.bin"))
    return dict(sorted((int(batch), path) for batch, path in found if batch.isdecimal()))


def latest_batch(directory: Path) -> int:
    """Gives the last batch that a checkpoint covers, or -1 if there is none."""
    return max(_by_batch(directory), default=-1)


def last_written(directory: Path) -> int:
    """Gives when a checkpoint was last written, in nanoseconds, or 0 if there is none."""
    return max((path.stat().st_mtime_ns for path in _by_batch(directory).values()), default=0)


def load_latest(directory: Path) -> tuple[int, dict[str, Any]]:
    """Gives the last batch and the state of the newest checkpoint that is sound, or an empty state."""
    for batch, path in reversed(_by_batch(directory).items()):
        try:
            return batch, unpack(path.open("rb"))
        except DamagedError as error:
            set_aside(path, error)
    return 0, {}


def write(directory: Path, batch: int, pieces: Iterable[bytes]) -> int:
    """Writes a checkpoint, and gives the last batch that neither remaining one needs from the journal."""
    write_atomically(directory / f"checkpoint-{batch:012}.bin", pieces, durable=True)
    paths = _by_batch(directory)
    batches = list(paths)
    for old in batches[:-2]:
        paths[old].unlink()
    return batches[-2] if len(batches) > 1 else 0
