"""One line for a Parquet or Arrow file that polars cannot read."""

import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import polars as pl

from monitor.core.errors import InputError
from monitor.tapes.files.scratch import writing_scratch

_STANDARD_ERROR = 2
_diverting = threading.Lock()


@contextmanager
def naming_damage(kind: str) -> Iterator[None]:
    name = "Parquet" if kind == "parquet" else "Arrow"
    try:
        with _without_panic_reports():
            yield
    except (pl.exceptions.PanicException, pl.exceptions.PolarsError, OSError) as error:
        cause = str(error).partition("\n")[0].rpartition("specification: ")[2][:80]
        raise InputError(
            f"cannot read it: this {name} file seems to be damaged or cut short ({cause}); fetch or write it again"
        ) from None


@contextmanager
def _without_panic_reports() -> Iterator[None]:
    """Rust writes a report to standard error before it raises. So what is written there waits to see if it does."""
    with writing_scratch():
        held = tempfile.TemporaryFile()  # noqa: SIM115
    with _diverting, held, open(os.dup(_STANDARD_ERROR), "wb") as real:
        os.dup2(held.fileno(), _STANDARD_ERROR)
        try:
            yield
        finally:
            os.dup2(real.fileno(), _STANDARD_ERROR)
        held.seek(0)
        real.write(held.read())
