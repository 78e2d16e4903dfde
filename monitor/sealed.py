"""Checksummed MessagePack, and files of it that appear whole or not at all."""

import hashlib
import os
import tempfile
from pathlib import Path
from typing import Any

import msgspec

_MAGIC = b"effmon\x00\x01"
_HEADER = len(_MAGIC) + hashlib.sha256().digest_size


class DamagedError(Exception):
    """The bytes are not what was written."""


def seal(content: object) -> bytes:
    body = msgspec.msgpack.encode(content)
    return _MAGIC + hashlib.sha256(body).digest() + body


def unseal(data: bytes) -> Any:
    body = memoryview(data)[_HEADER:]
    if data[:_HEADER] != _MAGIC + hashlib.sha256(body).digest():
        raise DamagedError("its checksum does not match")
    return msgspec.msgpack.decode(body)


def write_atomically(path: Path, data: bytes, *, durable: bool = False) -> None:
    """Replace `path`. With `durable`, the new file also survives a power cut."""
    handle, scratch = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.", suffix=".tmp")
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(data)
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
