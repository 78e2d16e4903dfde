"""Checksummed MessagePack, and files of it that appear whole or not at all."""

import hashlib
import os
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import msgspec

MAGIC = b"effmon\x00\x01"
CHECKSUM_BYTES = hashlib.sha256().digest_size


class DamagedError(Exception):
    """The bytes are not what was written."""


def encode_checked(content: object) -> bytes:
    body = MAGIC + msgspec.msgpack.encode(content)
    return body + hashlib.sha256(body).digest()


def decode_checked(data: bytes) -> Any:
    body = memoryview(data)[:-CHECKSUM_BYTES]
    if body[: len(MAGIC)] != MAGIC or data[-CHECKSUM_BYTES:] != hashlib.sha256(body).digest():
        raise DamagedError("its checksum does not match")
    return msgspec.msgpack.decode(body[len(MAGIC) :])


def write_atomically(path: Path, pieces: Iterable[bytes], *, durable: bool = False) -> None:
    """Replace `path`. With `durable`, the new file also survives a power cut."""
    handle, scratch = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.", suffix=".tmp")
    try:
        with os.fdopen(handle, "wb") as file:
            file.writelines(pieces)
            if durable:
                file.flush()
                os.fsync(handle)
        os.chmod(scratch, 0o644)
        os.replace(scratch, path)
    finally:
        Path(scratch).unlink(missing_ok=True)
    if durable:
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
