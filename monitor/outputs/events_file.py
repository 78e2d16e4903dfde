"""The events file: appended to, rotated by size, and picked up after a crash with no line written twice."""

import os
import stat
from pathlib import Path

from monitor.config import Output
from monitor.errors import ConfigError
from monitor.events import Alert, Event, json_lines

_OLD_FILES = 3
_LONGEST_TAIL = 1 << 28


class EventsFile:
    def __init__(self, output: Output) -> None:
        self._path = Path(output.events or os.devnull)
        self._limit = output.rotate_mb * 1e6
        self._results = output.results and bool(output.events)
        self._already_there = b""
        self._unwritten = b""
        try:
            self._open()
        except OSError as error:
            raise ConfigError(f"cannot open the events file {self._path}: {error.strerror}") from None

    def _open(self) -> None:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        self._handle = os.open(self._path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o644)
        status = os.fstat(self._handle)
        self._regular = stat.S_ISREG(status.st_mode)
        self.identity, self.size = str(status.st_ino), status.st_size

    def resume(self, identity: str, size: int) -> None:
        """Whatever lies past `size` was written just before a crash, and is about to be made again."""
        if not self._regular or not self.size:
            return
        with self._path.open("rb") as file:
            if identity == self.identity and 0 < self.size - size <= _LONGEST_TAIL:
                file.seek(size)
                self._already_there, self.size = file.read(), size
            else:
                file.seek(-1, os.SEEK_END)
                self._unwritten = b"" if file.read() == b"\n" else b"\n"

    def add(self, events: list[Event]) -> None:
        data = json_lines(events if self._results else [event for event in events if isinstance(event, Alert)])
        if there := self._already_there:
            shared = min(len(there), len(data))
            if there[:shared] == data[:shared]:
                self._already_there, data, self.size = there[shared:], data[shared:], self.size + shared
            else:  # the configuration has changed, so these are other events
                self._already_there, self.size = b"", self.size + len(there)
                data = data if there.endswith(b"\n") else b"\n" + data
        self._unwritten += data

    def flush(self, *, durably: bool = False) -> None:
        """Raises OSError, after which it can be called again to write the rest."""
        while self._unwritten:
            count = os.write(self._handle, self._unwritten)
            self._unwritten, self.size = self._unwritten[count:], self.size + count
        if durably and self._regular:
            os.fsync(self._handle)

    def rotate_if_due(self) -> bool:
        """Start a new file if this one is full, or if something else has moved or emptied it."""
        if not self._regular or self._already_there:
            return False
        try:
            status = self._path.stat()
            replaced = str(status.st_ino) != self.identity or status.st_size < self.size
        except FileNotFoundError:
            replaced = True
        if not replaced:
            if not 0 < self._limit <= self.size:
                return False
            names = [self._path, *(Path(f"{self._path}.{age}") for age in range(1, _OLD_FILES + 1))]
            for age in reversed(range(_OLD_FILES)):
                if names[age].exists():
                    names[age].replace(names[age + 1])
        previous = self._handle
        self._open()
        os.close(previous)
        return True

    def close(self) -> None:
        os.close(self._handle)
