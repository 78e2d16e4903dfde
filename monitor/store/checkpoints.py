"""The bytes of a checkpoint or a Kafka snapshot.

Every format is checksummed MessagePack: a map with the `format` and the `state`. From format 2 the engine's blocks
follow under `engine`, each encoded by itself, so that neither writing nor reading needs a copy of the whole in memory.
Later formats only add keys and tables. From format 4, ticks have their time of arrival, and there are several sources.
"""

import hashlib
import io
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO

import msgspec
import numpy as np

from monitor.core.checksummed import CHECKSUM_BYTES, MAGIC, DamagedError, decode_checked
from monitor.core.errors import EffmonError
from monitor.engine.group import Block
from monitor.engine.snapshot import Snapshot
from monitor.store import format_1

FORMAT = 4

_HEADS = {
    number: MAGIC + b"\x83" + msgspec.msgpack.encode("format") + bytes([number]) + msgspec.msgpack.encode("state")
    for number in range(2, FORMAT + 1)
}
_HEAD = _HEADS[FORMAT]
_BEFORE_BLOCKS = msgspec.msgpack.encode("engine") + b"\xdd"  # an array of 32-bit length
_BINARY, _NIL = b"\xc6", b"\xc0"
_ARRAY = 1  # the extension type of a numpy array
_READ_BYTES = 1 << 20


def _encode_array(array: Any) -> msgspec.msgpack.Ext:
    """Encodes an array in numpy's own file format, which names the fields and their byte order."""
    data = io.BytesIO()
    np.lib.format.write_array(data, array, allow_pickle=False)
    return msgspec.msgpack.Ext(_ARRAY, data.getbuffer())


def _decode_array(_code: int, data: memoryview) -> Any:
    return np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)


def _framed(content: object) -> Iterator[bytes]:
    data = msgspec.msgpack.encode(content, enc_hook=_encode_array)
    yield _BINARY + len(data).to_bytes(4)
    yield data


def _pieces(state: dict[str, Any]) -> Iterator[bytes]:
    blocks: Snapshot | list[Block] = state.get("engine", [])
    room = blocks.symbols if isinstance(blocks, Snapshot) else len(blocks)
    yield _HEAD
    yield from _framed(state | {"engine": None} if "engine" in state else state)
    yield _BEFORE_BLOCKS + room.to_bytes(4)
    for block in blocks:
        room -= 1
        yield from _framed(block)
    yield _NIL * room  # how many blocks there would be was not known beforehand


def pack(state: dict[str, Any]) -> Iterator[bytes]:
    """Yields a checkpoint's bytes. `state["engine"]`, a snapshot or a list, is read a block at a time."""
    checksum = hashlib.sha256()
    for piece in _pieces(state):
        checksum.update(piece)
        yield piece
    yield checksum.digest()


def unpack(source: bytes | BinaryIO) -> dict[str, Any]:
    """Opens a checkpoint, or raises DamagedError. `state["engine"]` reads its blocks once, and closes the file."""
    file = io.BytesIO(source) if isinstance(source, bytes) else source
    if file.read(len(_HEAD)) not in _HEADS.values():
        with file:
            file.seek(0)
            return _unpack_other(file.read())
    left, checksum = file.seek(0, io.SEEK_END) - CHECKSUM_BYTES, hashlib.sha256()
    file.seek(0)
    while left > 0:
        checksum.update(piece := file.read(min(left, _READ_BYTES)))
        left -= len(piece) or left
    if file.read() != checksum.digest():
        file.close()
        raise DamagedError("its checksum does not match")
    file.seek(len(_HEAD) + len(_BINARY))
    state = dict(_read_frame(file))
    return state | {"engine": _read_blocks(file)} if "engine" in state else state


def _read_frame(file: BinaryIO) -> Any:
    return msgspec.msgpack.decode(file.read(int.from_bytes(file.read(4))), ext_hook=_decode_array)


def _read_blocks(file: BinaryIO) -> Iterable[Block]:
    with file:
        file.read(len(_BEFORE_BLOCKS))
        for _ in range(int.from_bytes(file.read(4))):
            if file.read(1) == _BINARY:
                yield _read_frame(file)


def _unpack_other(data: bytes) -> dict[str, Any]:
    try:
        content = decode_checked(data)
    except msgspec.MsgspecError as error:
        raise DamagedError(str(error)) from None
    if content["format"] > FORMAT:
        raise EffmonError(f"the saved state has format {content['format']}, which needs a newer effmon")
    return dict(content["state"]) | {"engine": format_1.blocks(content["state"]["engine"])}
