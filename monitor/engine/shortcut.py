"""Take one tick at a time through the engine's stages, many times sooner than a batch of one would go.

Most ticks only pass through some kernels, so the stages' calls are set up once, on arrays of one row, and are made as
one. From where anything unusual happens, the stages run as they do for a batch.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from monitor.engine.group import SymbolGroup
from monitor.engine.outcome import Outcome
from monitor.engine.stages import Stage, Work
from monitor.jit.chain import Call, Chain
from monitor.ticks import TICK
from monitor.ticks.returns import RETURN, SEEN_TICK
from monitor.ticks.times import NO_TIME


class _Bound(NamedTuple):
    """Some stages in a row, as a chain."""

    chain: Chain
    places: list[tuple[int, int]]  # for each of its steps: the stage's number, and the step's among that stage's
    work: Work  # with the arrays that it reads and writes
    end: int  # the number of the next stage


class Shortcut:
    """Fill in `tick`, with a slot for its symbol. Then `run()` gives `usual` if that was all, or else call `finish`.

    It holds the group's arrays, so it is good only until the engine is next used in another way. That engine must not
    be live, nor have charts or a snapshot, nor forget symbols. Drops wait for the group's `report_drops`.
    """

    def __init__(self, group: SymbolGroup, stages: Sequence[Stage]) -> None:
        self.group, self._stages, self.tick = group, stages, np.zeros(1, TICK)
        self.memory = self.tick.data
        # A tick may bear out one that was held, and a silence may come before it.
        self._room = {"passed": group.series.gate.make_room(1), "returns": np.zeros(1, RETURN)}
        self._room["seen"] = np.zeros(2, SEEN_TICK)
        self._chains: dict[tuple[int, ...], _Bound] = {}
        self._first = self._bind(0, [])
        self.run, self.usual = self._first.chain.run, len(self._first.places) if self._first.end == len(stages) else -1

    def _bind(self, first: int, lengths: list[int]) -> _Bound:
        """Chain as many stages as can be, from `first` on, where the earlier ones have made arrays of these lengths."""
        work = Work(self.group, self.tick, NO_TIME, Outcome())
        steps, places = list[list[Call]](), list[tuple[int, int]]()
        for (name, room), length in zip(self._room.items(), [*lengths, 1, 1, 1], strict=False):
            setattr(work, name, room[:length])
        for number, stage in enumerate(self._stages[first:], first):
            if (own := stage.bind(work, self._room.get(stage.fills, self.tick))) is None:
                return _Bound(Chain(steps), places, work, number)
            steps += own
            places += [(number, step) for step in range(len(own))]
        return _Bound(Chain(steps), places, work, len(self._stages))

    def finish(self, stopped_at: int) -> Outcome:
        """Take the tick on from the step at which `run` has stopped."""
        work = Work(self.group, self.tick, NO_TIME, Outcome())
        number = self._settle(work, self._first, stopped_at)
        while number < len(self._stages):
            if (bound := self._chain_for(work, number)) and bound.places:
                number = self._settle(work, bound, bound.chain.run())
            else:
                self._stages[number].run(work)
                number += 1
        return work.outcome

    def _chain_for(self, work: Work, number: int) -> _Bound | None:
        """Give the chain from a stage on, with the work copied to its arrays; or None if it cannot take the work."""
        if work.inputs or work.outputs:
            return None
        made = [getattr(work, stage.fills) for stage in self._stages[:number] if stage.fills]
        if max(lengths := list(map(len, made)), default=0) > 1:
            return None
        if not (bound := self._chains.get(key := (number, *lengths))):
            bound = self._chains[key] = self._bind(number, lengths)
        for room, rows in zip(self._room.values(), made if bound.places else (), strict=False):
            room[: len(rows)] = rows
        return bound

    def _settle(self, work: Work, bound: _Bound, stopped_at: int) -> int:
        """Put what a chain has made into the work, and give the number of the next stage."""
        if bound.places:
            work.passed, work.returns, work.seen = bound.work.passed, bound.work.returns, bound.work.seen
        if stopped_at == len(bound.places):
            return bound.end
        (number, step), results = bound.places[stopped_at], bound.chain.results(stopped_at)
        if name := self._stages[number].fills:
            setattr(work, name, self._room[name][: results[0]])
        self._stages[number].settle(work, step, results)
        return number + 1
