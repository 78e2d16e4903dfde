"""Temporary files. When one cannot be written, the tape is not to blame."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from monitor.core.errors import EffmonError


@contextmanager
def writing_scratch() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        folder = tempfile.tempdir or os.environ.get("TMPDIR", "/tmp")
        raise EffmonError(
            f"cannot write to the temporary folder {folder}: {error.strerror or error}; "
            "make room there, or name another in TMPDIR"
        ) from None


def scratch_copy(pieces: Iterable[bytes], cleanup: ExitStack) -> Path:
    """A file that holds these bytes until the clean-up."""
    with writing_scratch():
        path = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="effmon-"))) / "tape"
        with path.open("wb") as copy:
            copy.writelines(pieces)
    return path
