"""The events file: appended to, rotated by size, and picked up after a crash with no line written twice."""

import logging
import mmap
import os
import re
import stat
from contextlib import suppress
from pathlib import Path

import msgspec

from monitor.config.daemon import Output
from monitor.core.errors import ConfigError
from monitor.core.events import EpisodeEvent, Event, Result, json_lines

log = logging.getLogger(__name__)

_OLD_FILES = 3
_LONGEST_TAIL = 1 << 28
_EPISODE_LINE = re.compile(rb'{"type":"(?:alert|confirmation)".*')


class EventsFile:
    def __init__(self, output: Output) -> None:
        self._path = Path(output.events or os.devnull)
        self.configure(output)
        self._already_there = b""
        self._moved = False  # the file that the last run wrote to is no longer at the path
        self._lost = False  # nor is it beside it
        self._unwritten, self._sent = b"", 0
        self._reopened = False
        try:
            self._open()
        except OSError as error:
            raise ConfigError(f"cannot open the events file {self._path}: {error.strerror}") from None

    def configure(self, output: Output) -> None:
        """Takes every setting but the path."""
        self._limit = output.rotate_mb * 1e6
        self._results = output.results and bool(output.events)

    def _open(self) -> None:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        self._handle = os.open(self._path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o644)
        status = os.fstat(self._handle)
        self._regular = stat.S_ISREG(status.st_mode)
        self.identity, self.size = str(status.st_ino), status.st_size

    def resume(self, identity: str, size: int) -> None:
        """Picks up after the last run. What that file has past `size` is about to be made again, and is kept once."""
        if not self._regular:
            return
        self._moved = self._lost = identity not in ("", self.identity)
        with suppress(OSError):
            for path in filter(Path.is_file, self._path.resolve().parent.iterdir() if self._moved else [self._path]):
                if str(path.stat().st_ino) == identity and 0 <= path.stat().st_size - size <= _LONGEST_TAIL:
                    with path.open("rb") as file:
                        file.seek(size)
                        self._already_there, self._lost = file.read(), False
        if self._moved:  # a line that was cut short there is written whole here
            self._already_there = self._already_there[: self._already_there.rfind(b"\n") + 1]
        elif self._already_there:
            self.size = size
            return
        self._end_torn_line()

    def _end_torn_line(self) -> None:
        self.size = os.fstat(self._handle).st_size
        with self._path.open("rb") as file:
            file.seek(max(self.size - 1, 0))
            self._unwritten = b"" if file.read() in (b"", b"\n") else b"\n"

    def caught_up(self) -> bool:
        """Ends the recovery of the last run's events. Gives False if it had written more."""
        more, self._already_there, self._lost = self._already_there, b"", False
        if more:
            self._end_torn_line()
        return not more

    def episode_events(self) -> dict[str, EpisodeEvent]:
        """Reads back the alerts and confirmations of this file and the one before it, by id."""
        found, decode = {}, msgspec.json.Decoder(EpisodeEvent).decode
        for path in filter(Path.is_file, [Path(f"{self._path.resolve()}.1"), self._path]):
            with path.open("rb") as file, suppress(ValueError):  # which an empty file raises
                for line in _EPISODE_LINE.findall(mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ)):
                    with suppress(msgspec.MsgspecError):  # a line that a kill cut short
                        event = decode(line)
                        found[event.id] = event
        return found

    def add(self, events: list[Event]) -> None:
        data = json_lines(events if self._results else [event for event in events if type(event) is not Result])
        if there := self._already_there:
            shared = min(len(there), len(data))
            if there[:shared] == data[:shared]:
                self._already_there, data = there[shared:], data[shared:]
                self.size += 0 if self._moved else shared
            else:  # `results` has changed, or ticks were lost, so these are other events
                self.caught_up()
        elif self._lost and data:
            log.warning("the events file has been moved since the last run, so its last lines may be written again")
            self._lost = False
        self._unwritten += data

    def flush(self, *, durably: bool = False) -> None:
        """Writes what has been added. Raises OSError, after which it can be called again to write the rest."""
        while self._sent < len(self._unwritten):
            count = os.write(self._handle, self._unwritten[self._sent :])
            self._sent, self.size = self._sent + count, self.size + count
        self._unwritten, self._sent = b"", 0
        if durably and self._regular:
            os.fsync(self._handle)

    def sync(self) -> None:
        """Makes what has been flushed survive a power cut. Unlike the rest, any thread can call this."""
        if self._regular:
            with suppress(FileNotFoundError), self._path.open("rb") as file:
                os.fsync(file.fileno())

    def follow(self) -> None:
        """Opens the path again if something has moved, emptied or deleted the file."""
        if not self._regular or self._already_there:
            return
        with suppress(FileNotFoundError):
            status = self._path.stat()
            if str(status.st_ino) == self.identity and status.st_size >= self.size:
                return
        previous = self._handle
        self._open()
        os.close(previous)
        self._sent = self._unwritten.rfind(b"\n", 0, self._sent) + 1  # a line that was cut short starts again
        self._reopened = True

    def rotate_if_due(self) -> bool:
        """Starts a new file if this one is full. Gives whether the file has changed since the last call."""
        self.follow()
        if self._regular and not self._already_there and 0 < self._limit <= self.size:
            path = self._path.resolve()  # a link stays, and its target is rotated
            names = [path, *(Path(f"{path}.{age}") for age in range(1, _OLD_FILES + 1))]
            for age in reversed(range(_OLD_FILES)):
                if names[age].exists():
                    names[age].replace(names[age + 1])
            self.follow()
        reopened, self._reopened = self._reopened, False
        return reopened

    def close(self) -> None:
        """Takes back events that a full disk let out only in part, since the next run makes them all again."""
        if self._sent and self._regular:
            with suppress(OSError):
                if os.fstat(self._handle).st_size == self.size:
                    os.ftruncate(self._handle, self.size - self._sent)
        os.close(self._handle)
