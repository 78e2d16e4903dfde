"""The thread that drives the runners: their reloads, clock and checkpoints, whatever their logs."""

import logging
import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Coroutine, Sequence
from queue import SimpleQueue
from typing import Any

from monitor.config import Config
from monitor.core.errors import ConfigError
from monitor.report.health import SourceHealth
from monitor.report.status import Status
from monitor.runtime.memory import check_memory
from monitor.runtime.outputs import Outputs
from monitor.runtime.runner import Runner
from monitor.runtime.settings import Offer, ReloadRefusedError, Settings, changes_the_engine
from monitor.ticks.times import SECOND, parse_duration

log = logging.getLogger(__name__)

IDLE_SECONDS = 0.1
GATHER_SECONDS = 0.025  # a call of the engine has a fixed cost, which small batches can share
UPKEEP_SECONDS = 1.0
_SLOW_SECONDS = 2.0


class Worker(ABC):
    """Drives the runners on one thread. Only `stopping`, the outbox and the watchdog's figures are for others."""

    def __init__(self, config: Config, status: Status) -> None:
        self.config, self.status, self.stopping = config, status, threading.Event()
        self.outputs = Outputs(config, status.health, self.stopping)
        self.has_state = True  # there may be some from an earlier run
        self.processed = 0  # changes as ticks get through
        self.caught_up_at = self._saved_at = time.monotonic()
        status.health.sources = {source.name: SourceHealth() for source in config.all_sources}

    @property
    @abstractmethod
    def runners(self) -> Sequence[Runner]: ...

    @property
    @abstractmethod
    def is_waiting(self) -> bool:
        """Whether there are ticks to process."""

    @abstractmethod
    def tasks(self) -> list[Coroutine[Any, Any, None]]:
        """Gives what must run on the event loop beside this thread."""

    @abstractmethod
    def read(self) -> None:
        """Waits a moment for the logs to grow, and gives the runners what has come."""

    @abstractmethod
    def keep_up(self) -> None:
        """Tells the time to the runners that have caught up, and does any other chores. It is called once a second."""

    @abstractmethod
    def finish(self) -> None:
        """Saves the state at an orderly stop."""

    def work(self, offers: SimpleQueue[Offer]) -> None:
        upkeep_due = 0.0
        while not self.stopping.is_set():
            self.read()
            if not offers.empty():
                self.consider(offers.get())
            if time.monotonic() >= upkeep_due:
                upkeep_due = time.monotonic() + UPKEEP_SECONDS
                self.keep_up()
            self.keep_checkpoints()
            self.status.log_notices()
        self.finish()

    def consider(self, offer: Offer) -> None:
        settings, answer = offer
        try:
            self.adopt(settings)
            answer.set_result(None)
        except ReloadRefusedError as error:
            answer.set_exception(error.with_traceback(None))

    def adopt(self, settings: Settings) -> None:
        """Moves every live runner to new settings, or raises ReloadRefusedError and moves none."""
        live, losses = [runner for runner in self.runners if runner.is_live], self.status.losses
        for runner in live:
            runner.step()
        self.status.log_notices()
        changing, totals = [each for each in live if changes_the_engine(each.config, settings.config)], losses.totals()
        try:
            for runner in live:
                runner.check(settings)
            check_memory([runner.engine for runner in changing], settings.plan)
            successors = {runner: runner.make_successor(settings) for runner in changing}
        except ConfigError as error:
            losses.restore(totals)
            raise ReloadRefusedError(str(error)) from None
        for runner in live:
            runner.adopt(settings, successors.get(runner))
        self.config = settings.config
        self.outputs.configure(settings.config)
        self.status.recorder.configure(settings.config)
        self.show_engines()

    def show_engines(self) -> None:
        """Shows the live ones only. Another's counters are below those last exported, which would read as a reset."""
        if (engines := [runner.engine for runner in self.runners if runner.is_live]) != list(self.status.engines):
            self.status.watch(engines)

    def keep_checkpoints(self) -> None:
        """Begins those that are due. They go one at a time, to spare memory, but none waits behind a slow one."""
        runners, now = self.runners, time.monotonic()
        if now >= self._saved_at + (parse_duration(self.config.state.checkpoint_every) / SECOND or math.inf):
            self._saved_at = now
            for runner in runners:
                runner.wants_checkpoint = runner.is_unsaved
        for runner in runners:
            runner.collect()
        for runner in runners:
            begun = (each.saving.began for each in runners if each.saving)
            if runner.wants_checkpoint and runner.can_save and all(now >= at + _SLOW_SECONDS for at in begun):
                runner.save()

    def save_now(self, runners: Sequence[Runner], patience: float | None = None) -> None:
        deadline = time.monotonic() + (patience or 0)
        for is_last_look in (False, True):
            for runner in runners:
                runner.collect(None if patience is None else max(deadline - time.monotonic(), 0))
                if runner.is_unsaved and not (runner.saving or is_last_look):
                    runner.save()

    def close(self) -> None:
        self.status.recorder.close()
        self.outputs.events.close()
