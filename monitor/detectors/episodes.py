"""Turns detectors' signals into episodes: one `firing` event, at most one confirmation, and one `resolved` event.

A family has one open episode at a time, which all its detectors hold open together. But a fault must not hide another.
So in a family that finds faults, one that begins during an episode interrupts it with an episode of its own, and the
first fires again if it is still there when that one ends. Only a finding that resembles the open one, and began
before that fired, is taken for the same fault seen another way.

What a peer shows too is the market. Its episode ends where it would have been confirmed, and its detector is then
ignored until it is quiet again.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import msgspec
import numpy as np

from monitor.core.arrays import Ints
from monitor.core.events import Alert, EpisodeEvent
from monitor.core.families import ALL_FAMILIES
from monitor.detectors import findings
from monitor.detectors.detector import CONFIRMED, FIRING, QUIET, Detector, DetectorInput, DetectorOutput, Family, Signal
from monitor.detectors.direction.patterns import Lag, Probe
from monitor.detectors.families import all_detectors
from monitor.detectors.findings import Ending, Finding, Start
from monitor.detectors.wording import confirmation, firing_alert, resolved_alert
from monitor.jit.tables import Objects, Stores, Table
from monitor.ticks.drops import DropStats
from monitor.ticks.returns import CONSTANT
from monitor.ticks.times import format_time
from monitor.windows.history import Batch

# What an alert found is measured again after it, in stretches that end at multiples of this.
FOLLOW_UP_EVERY = 1000
_FEWEST_TO_MEASURE = 20
_RANKED_AMONG = 200  # a short stretch is scored among at least this many returns, where there are so many
_FEWEST_TO_RANK = 40


class OpenFault(msgspec.Struct):
    finding: Finding
    fired: Start
    seen_by: list[str]  # the detector that found it, and any that saw the same fault in another way


class OpenEpisode(msgspec.Struct):
    alert: Alert
    probe: Probe | None = None
    top: float = 0.0  # the probe's tally since the alert
    bottom: float = 0.0
    ending: Ending | None = None  # set when it can no longer be judged, and is to resolve at the next return
    faults: list[OpenFault] = []  # in a family that finds them: those that it has interrupted, and then its own
    met_fault: bool = False  # whether another family has reported a fault since it fired


class PlacedEvent(NamedTuple):
    slot: int
    cause: int
    received: int
    event: EpisodeEvent


class _Key(NamedTuple):
    """Sorts what happened to each symbol into its order."""

    slot: int
    cause: int
    is_return: bool  # or else a tick
    row: int
    watch: int  # its number, or one of those below


class _Moment(NamedTuple):
    """The tick or return at which something happened."""

    inputs: DetectorInput
    slot: int
    is_return: bool
    row: int
    item: Any

    @property
    def place(self) -> Start:
        return Start(int(self.item["index"]), int(self.item["time"]))


_OVERDUE, _FOLLOW_UP = -2, -1
_Changes = list[tuple[Detector, Signal]]
_Events = Iterator[EpisodeEvent]


class Watch:
    """One family's detectors, over one group's symbols."""

    def __init__(self, stores: Stores, family: Family) -> None:
        self.family = family
        self.detectors = [kind(stores, setup) for kind, setup in family.detectors]
        self.totals = stores.add(f"{family.name} episodes", Table(np.int64), lasting=True)
        self.confirmed = stores.add(f"{family.name} confirmations", Table(np.int64), lasting=True)
        # The detectors' levels as of the last signal that has been dealt with. Their own run ahead to the batch's end.
        self.levels = stores.add(None, Table((np.int8, (len(self.detectors),))))


def _objects(kind: Any) -> Objects[Any]:
    return Objects(msgspec.to_builtins, partial(msgspec.convert, type=kind))


def _key(inputs: DetectorInput, is_return: bool, row: int, watch: int) -> _Key:
    item = (inputs.batch.returns if is_return else inputs.ticks)[row]
    return _Key(int(item["symbol"]), int(item["cause"]), is_return, row, watch)


class Episodes:
    """Keeps the open episodes of one group's symbols, and makes their events."""

    def __init__(
        self, stores: Stores, families: Sequence[Family], names: Sequence[str], zone: str, losses: DropStats
    ) -> None:
        self.watches = [Watch(stores, family) for family in families]
        self._open = stores.add("episodes", _objects(dict[str, OpenEpisode]), lasting=True)
        self._excused = stores.add("shown by peers", _objects(list[str]), lasting=True)  # the names of detectors
        self._ending: set[int] = set()  # slots with an episode that has its `ending` set
        self._names, self._zone, self._losses = names, zone, losses
        # A family that is left out, perhaps by mistake, keeps what it has learnt.
        for kind in all_detectors():
            stores.keep_dormant(kind.name, lasting=kind.reads in ("ticks", "peers"))
        for family in ALL_FAMILIES:
            stores.keep_dormant(f"{family} episodes", lasting=True)
            stores.keep_dormant(f"{family} confirmations", lasting=True)

    @property
    def open(self) -> dict[int, dict[str, OpenEpisode]]:
        """The open episodes, by slot and then by family."""
        return self._open.by_slot

    def zero_counts(self, slot: int) -> None:
        for watch in self.watches:
            watch.totals.rows[slot] = watch.confirmed.rows[slot] = 0

    def resume(self, slots: Ints, otherwise: Ending) -> None:
        """Goes on from restored or cleared detectors. An episode that none of them holds open will end `otherwise`."""
        excused = self._excused.by_slot
        were_excused = {slot: excused.pop(slot) for slot in excused.keys() & slots.tolist()}
        for watch in self.watches:
            for place, detector in enumerate(watch.detectors):
                levels, taken = detector.states.rows["level"], watch.levels.rows[:, place]
                taken[slots] = levels[slots]
                for slot in slots[levels[slots] != QUIET].tolist():
                    if detector.name in were_excused.get(slot, ()):
                        self._excuse(slot, watch, detector)
                    elif levels[slot] >= FIRING and not self._episode(slot, watch):
                        levels[slot] = taken[slot] = QUIET  # it ended while the family was left out, and may fire anew
        held = {watch.family.name: watch.levels.rows for watch in self.watches}
        for slot in slots.tolist():
            for family, episode in self.open.get(slot, {}).items():
                if family not in held or not held[family][slot].any():
                    episode.ending = episode.ending or otherwise
                elif episode.ending == findings.UNWATCHED:
                    episode.ending = None
                if episode.ending:
                    self._ending.add(slot)

    def _episode(self, slot: int, watch: Watch) -> OpenEpisode | None:
        return self.open.get(slot, {}).get(watch.family.name)

    def review(self, inputs: DetectorInput, outputs: Mapping[Detector, DetectorOutput]) -> list[PlacedEvent]:
        """Turns a batch's signals into events."""
        changes: dict[_Key, _Changes] = {}
        for number, watch in enumerate(self.watches):
            for detector in watch.detectors:
                for signal in outputs[detector].signals:
                    key = _key(inputs, detector.reads in ("returns", "windows"), signal.row, number)
                    changes.setdefault(key, []).append((detector, signal))
        returns, events = inputs.batch.returns, list[PlacedEvent]()
        if self.open or changes:
            due = np.flatnonzero(returns["index"] % FOLLOW_UP_EVERY == 0).tolist()
            changes |= {_key(inputs, True, row, _FOLLOW_UP): [] for row in due}
        for slot in self._ending.intersection(returns["symbol"].tolist()) if self._ending else ():
            self._ending.discard(slot)
            changes[_key(inputs, True, int(np.searchsorted(returns["symbol"], slot)), _OVERDUE)] = []
        for key in sorted(changes):
            item = (returns if key.is_return else inputs.ticks)[key.row]
            own = self._take(_Moment(inputs, key.slot, key.is_return, key.row, item), key.watch, changes[key])
            events += (PlacedEvent(key.slot, key.cause, int(item["received"]), event) for event in own)
        return events

    def _take(self, at: _Moment, watch: int, changes: _Changes) -> _Events:
        episodes = list(self.open.get(at.slot, {}).values())
        if watch == _FOLLOW_UP:
            _follow_up(at.inputs.batch, at.row, episodes, FOLLOW_UP_EVERY)
        elif watch == _OVERDUE:
            yield from (self._resolve_at(at, each, each.ending) for each in episodes if each.ending)
        elif changes := [each for each in changes if not self._is_excused(at.slot, *each)]:
            yield from self._change(at, self.watches[watch], changes)

    def _is_excused(self, slot: int, detector: Detector, signal: Signal) -> bool:
        is_excused = detector.name in self._excused.by_slot.get(slot, ())
        if is_excused and signal.level == QUIET:
            self._excused.by_slot[slot].remove(detector.name)
        return is_excused and not signal.error

    def _change(self, at: _Moment, watch: Watch, changes: _Changes) -> _Events:
        levels, episode = watch.levels.rows[at.slot], self._episode(at.slot, watch)
        for detector, signal in changes:
            levels[watch.detectors.index(detector)] = signal.level
            if signal.error:
                what = f"the detector {detector.name} failed on {self._names[at.slot]} ({signal.error!r})"
                self._losses.reset("failed", f"{what}, and starts afresh there; please report this")
        if watch.family.finds_faults:
            for detector, signal in changes:
                if signal.level == QUIET:
                    yield from self._end_fault(at, watch, detector, signal)
                elif signal.level >= FIRING:
                    yield from self._begin_fault(at, watch, detector, signal)
        elif episode and not levels.any():
            yield self._resolve_at(at, episode, _why_ended(at, *changes[-1]))
        elif firing := [(detector, signal) for detector, signal in changes if signal.level >= FIRING]:
            if not episode:
                yield self._fire(at, watch, self._explain(at, watch.family, firing))
            if levels.max() < CONFIRMED or self.open[at.slot][watch.family.name].alert.confirmed_index is not None:
                return
            detector, signal = max(firing, key=lambda each: each[1].level)
            if signal.shown_by:
                self._excuse(at.slot, watch, detector)
            yield self._put_down_to_market(at, watch, signal) if signal.shown_by else self._confirm(at, watch)

    def _excuse(self, slot: int, watch: Watch, detector: Detector) -> None:
        self._excused.by_slot.setdefault(slot, []).append(detector.name)
        watch.levels.rows[slot, watch.detectors.index(detector)] = QUIET

    def _put_down_to_market(self, at: _Moment, watch: Watch, signal: Signal) -> Alert:
        ending = Ending("market", f"{signal.shown_by} shows it too, so it is the market")
        return self._resolve_at(at, self.open[at.slot][watch.family.name], ending)

    def _begin_fault(self, at: _Moment, watch: Watch, detector: Detector, signal: Signal) -> _Events:
        episode = self._episode(at.slot, watch)
        faults = episode.faults if episode else []
        if any(detector.name in each.seen_by for each in faults):  # it has only come back from HOLDING
            return
        finding = self._explain(at, watch.family, [(detector, signal)])
        assert isinstance(finding.start, Start)
        if signal.shown_by:
            self._excuse(at.slot, watch, detector)
            if not episode:  # a real fault is not to be interrupted for it
                yield self._fire(at, watch, finding)
                yield self._put_down_to_market(at, watch, signal)
        elif faults and faults[-1].finding.kind in finding.resembles and finding.start < faults[-1].fired:
            faults[-1].seen_by.append(detector.name)
        else:
            if episode:
                yield self._resolve_at(at, episode, findings.ANOTHER_FAULT)
            yield from self._fire_fault(at, watch, finding, [detector.name], faults)

    def _end_fault(self, at: _Moment, watch: Watch, detector: Detector, signal: Signal) -> _Events:
        if not (episode := self._episode(at.slot, watch)):
            return
        for each in episode.faults:
            each.seen_by = [name for name in each.seen_by if name != detector.name]
        if episode.faults[-1].seen_by:
            return
        yield self._resolve_at(at, episode, _why_ended(at, detector, signal))
        levels = zip(watch.detectors, watch.levels.rows[at.slot].tolist(), strict=True)
        firing = {each.name for each, level in levels if level >= FIRING}
        if still_there := [each for each in episode.faults if firing.intersection(each.seen_by)]:
            *earlier, latest = still_there
            yield from self._fire_fault(at, watch, latest.finding, latest.seen_by, earlier)

    def _fire_fault(
        self, at: _Moment, watch: Watch, finding: Finding, seen_by: list[str], others: list[OpenFault]
    ) -> list[EpisodeEvent]:
        self._fire(at, watch, finding)
        confirmed, episode = self._confirm(at, watch), self.open[at.slot][watch.family.name]
        episode.faults = [*others, OpenFault(finding, at.place, seen_by)]
        return [episode.alert, confirmed]

    def _explain(self, at: _Moment, family: Family, firing: _Changes) -> Finding:
        """Asks the detectors what they found, and places its start at an exact return and time."""
        try:
            found = {detector: detector.explain(signal, at.inputs) for detector, signal in firing}
            tests = [test for by, own in found.items() for test in own.tests or [by.name.replace(" ", "_")]]
            finding = found[firing[0][0]]._replace(tests=tuple(dict.fromkeys(tests)))
        except Exception as error:  # the alert matters more than its explanation
            self._losses.fail("explanation", f"cannot explain a {family.name} alert ({error!r})")
            finding = Finding("unknown", family.title, has_start=False)
        if isinstance(finding.start, Start):
            return finding
        first = at.place.index - max(finding.start, 1) + 1
        return finding._replace(start=Start(*at.inputs.batch.locate(at.row, first)) if at.is_return else at.place)

    def _fire(self, at: _Moment, watch: Watch, finding: Finding) -> Alert:
        alert = firing_alert(self._names[at.slot], watch.family, finding, at.item, self._zone)
        episodes = self.open.setdefault(at.slot, {})
        for each in episodes.values():
            each.met_fault |= watch.family.finds_faults
        episodes[watch.family.name] = OpenEpisode(alert, finding.probe)
        watch.totals.rows[at.slot] += 1
        return alert

    def _confirm(self, at: _Moment, watch: Watch) -> EpisodeEvent:
        episode, (index, time) = self.open[at.slot][watch.family.name], at.place
        episode.alert = msgspec.structs.replace(episode.alert, confirmed_index=index, confirmed_time=format_time(time))
        watch.confirmed.rows[at.slot] += 1
        return confirmation(episode.alert)

    def _resolve_at(self, at: _Moment, episode: OpenEpisode, ending: Ending) -> Alert:
        if at.is_return and not episode.ending:
            _follow_up(at.inputs.batch, at.row, [episode], at.place.index % FOLLOW_UP_EVERY)
        # Returns are also marked as faulty where nothing fires, as in a freeze that is a daily habit.
        if ending.headline == findings.FEED_AT_FAULT.headline and not episode.met_fault:
            ending = ending._replace(reason=findings.PAUSED.reason, headline=findings.PAUSED.headline)
        return self.resolve(at.slot, episode, *at.place, ending)

    def resolve(self, slot: int, episode: OpenEpisode, index: int, time: int, ending: Ending) -> Alert:
        del self.open[slot][episode.alert.family]
        if not self.open[slot]:
            del self.open[slot]
        effect = None
        if episode.probe and episode.bottom >= _FEWEST_TO_MEASURE:
            ratio = episode.top / episode.bottom
            ending = ending._replace(note=f"Since the alert, {episode.probe.describe(ratio)}")
            effect = ratio if isinstance(episode.probe, Lag) else None
        return resolved_alert(episode.alert, ending, index, time, effect)


def _why_ended(at: _Moment, detector: Detector, signal: Signal) -> Ending:
    if signal.error:
        return findings.RESTARTED
    ending = detector.conclude(signal)
    if at.item["flags"] & CONSTANT:
        return ending._replace(reason=findings.CONSTANT_PRICE.reason, headline=findings.CONSTANT_PRICE.headline)
    return ending


def _follow_up(batch: Batch, row: int, episodes: list[OpenEpisode], count: int) -> None:
    """Adds the last `count` returns to each episode's tally."""
    if not count or not any(episode.probe for episode in episodes):
        return
    past = batch.past(row)
    sample = past.sample(min(max(count, _RANKED_AMONG), len(past.values)))
    for episode in episodes:
        since = min(count, past.end - episode.alert.index, sample.n)
        if episode.probe and since and sample.n > _FEWEST_TO_RANK:
            top, bottom = episode.probe.tally(sample, since)
            episode.top, episode.bottom = episode.top + top, episode.bottom + bottom
