"""From detectors' signals to episodes: one `firing` event, at most one confirmation, and one `resolved` event.

A family has one open episode at a time, which all its detectors hold open together. But a fault must not hide another.
So in a family that finds faults, one that begins during an episode interrupts it with an episode of its own, and the
first fires again if it is still there when that one ends. Only a finding that resembles the open one, and began
before that fired, is taken for the same fault seen another way.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np

from monitor.core.arrays import Ints, Records
from monitor.core.events import Alert, EpisodeEvent
from monitor.core.families import ALL_FAMILIES
from monitor.detectors.detector import CONFIRMED, FIRING, QUIET, Detector, DetectorInput, DetectorOutput, Family, Signal
from monitor.detectors.direction.patterns import Lag, Probe
from monitor.detectors.families import all_detectors
from monitor.detectors.findings import ANOTHER_FAULT, CONSTANT_PRICE, RESTARTED, UNWATCHED, Ending, Finding, Start
from monitor.detectors.wording import confirmation, confirmed_alert, firing_alert, resolved_alert
from monitor.jit.compiled import kernel
from monitor.jit.tables import Objects, Stores, Table
from monitor.ticks.drops import DropStats
from monitor.ticks.returns import CONSTANT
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


class Episode(msgspec.Struct):
    alert: Alert
    probe: Probe | None = None
    top: float = 0.0  # the probe's tally since the alert
    bottom: float = 0.0
    ending: Ending | None = None  # set when it can no longer be judged, and is to resolve at the next return
    faults: list[OpenFault] = []  # in a family that finds them: those that it has interrupted, and then its own


class PlacedEvent(NamedTuple):
    slot: int
    cause: int
    received: int
    event: EpisodeEvent


class _Moment(NamedTuple):
    """Sorted, these are in the order in which things happened to each symbol."""

    slot: int
    cause: int
    is_return: bool  # or else a tick
    row: int
    watch: int  # its number, or one of those below


_OVERDUE, _FOLLOW_UP = -2, -1
_Changes = list[tuple[Detector, Signal]]


class Watch:
    """One family's detectors, over one group's symbols."""

    def __init__(self, stores: Stores, family: Family) -> None:
        self.family = family
        self.detectors = [kind(stores, setup) for kind, setup in family.detectors]
        self.totals = stores.add(f"{family.name} episodes", Table(np.int64), lasting=True)
        self.confirmed = stores.add(f"{family.name} confirmations", Table(np.int64), lasting=True)
        # The detectors' levels as of the last signal that has been dealt with. Their own run ahead to the batch's end.
        self.levels = stores.add(None, Table((np.int8, (len(self.detectors),))))

    def firing(self, slot: int) -> set[str]:
        """The names of the detectors that are."""
        levels = zip(self.detectors, self.levels.rows[slot].tolist(), strict=True)
        return {detector.name for detector, level in levels if level >= FIRING}


@kernel
def _follow_up_rows(returns: Records) -> Ints:
    rows, count = np.empty(len(returns), np.int64), 0
    for row in range(len(returns)):
        if returns[row].index % FOLLOW_UP_EVERY == 0:
            rows[count] = row
            count += 1
    return rows[:count]


def _decode(saved: Any) -> dict[str, Episode]:
    return msgspec.convert(saved, dict[str, Episode])


def _decode_alerts(saved: Any) -> dict[str, Alert]:
    return msgspec.convert(saved, dict[str, Alert])


def _moment(scene: DetectorInput, is_return: bool, row: int, watch: int) -> _Moment:
    item = (scene.batch.returns if is_return else scene.ticks)[row]
    return _Moment(int(item["symbol"]), int(item["cause"]), is_return, row, watch)


def _item(scene: DetectorInput, moment: _Moment) -> Any:
    return (scene.batch.returns if moment.is_return else scene.ticks)[moment.row]


class Episodes:
    def __init__(
        self, stores: Stores, families: Sequence[Family], names: Sequence[str], zone: str, losses: DropStats
    ) -> None:
        self.watches = [Watch(stores, family) for family in families]
        self._open = stores.add("episodes", Objects[dict[str, Episode]](msgspec.to_builtins, _decode), lasting=True)
        # By slot and then by family, as it was when it was confirmed.
        self.last_confirmed = stores.add("last confirmed", Objects(msgspec.to_builtins, _decode_alerts), lasting=True)
        self._ending: set[int] = set()  # slots with an episode that has its `ending` set
        self._names, self._zone, self._losses = names, zone, losses
        # A family that is left out, perhaps by mistake, keeps what it has learnt.
        for kind in all_detectors():
            stores.keep_dormant(kind.name, lasting=kind.reads == "ticks")
        for family in ALL_FAMILIES:
            stores.keep_dormant(f"{family} episodes", lasting=True)
            stores.keep_dormant(f"{family} confirmations", lasting=True)

    @property
    def open(self) -> dict[int, dict[str, Episode]]:
        """By slot and then by family."""
        return self._open.by_slot

    def zero_counts(self, slot: int) -> None:
        for watch in self.watches:
            watch.totals.rows[slot] = watch.confirmed.rows[slot] = 0
        self.last_confirmed.by_slot.pop(slot, None)

    def resume(self, slots: Ints, otherwise: Ending) -> None:
        """After the detectors' states have been replaced. Episodes that none of them holds open are marked to end."""
        for watch in self.watches:
            has_episode = np.array([watch.family.name in self.open.get(slot, ()) for slot in slots.tolist()], bool)
            for place, detector in enumerate(watch.detectors):
                levels = detector.states.rows["level"]
                # Its episode ended while the family was left out. If the cause is still there, it fires anew.
                levels[slots[~has_episode & (levels[slots] >= FIRING)]] = QUIET
                watch.levels.rows[slots, place] = levels[slots]
        held = {watch.family.name: watch.levels.rows for watch in self.watches}
        for slot in slots.tolist():
            for family, episode in self.open.get(slot, {}).items():
                if family not in held or not held[family][slot].any():
                    episode.ending = episode.ending or otherwise
                elif episode.ending == UNWATCHED:
                    episode.ending = None
                if episode.ending:
                    self._ending.add(slot)

    def review(self, scene: DetectorInput, sweeps: Mapping[Detector, DetectorOutput]) -> list[PlacedEvent]:
        moments: dict[_Moment, _Changes] = {}
        for number, watch in enumerate(self.watches):
            for detector in watch.detectors:
                for signal in sweeps[detector].signals:
                    moment = _moment(scene, detector.reads != "ticks", signal.row, number)
                    moments.setdefault(moment, []).append((detector, signal))
        if self.open or moments:
            moments |= {
                _moment(scene, True, row, _FOLLOW_UP): [] for row in _follow_up_rows(scene.batch.returns).tolist()
            }
        slots = scene.batch.returns["symbol"]
        for slot in self._ending.intersection(slots.tolist()) if self._ending else ():
            self._ending.discard(slot)
            moments[_moment(scene, True, int(np.searchsorted(slots, slot)), _OVERDUE)] = []
        return [
            PlacedEvent(moment.slot, moment.cause, int(_item(scene, moment)["received"]), event)
            for moment in sorted(moments)
            for event in self._live_through(scene, moment, moments[moment])
        ]

    def _live_through(self, scene: DetectorInput, moment: _Moment, changes: _Changes) -> Iterator[EpisodeEvent]:
        episodes = list(self.open.get(moment.slot, {}).values())
        if moment.watch == _FOLLOW_UP:
            _follow_up(scene.batch, moment.row, episodes, FOLLOW_UP_EVERY)
        elif moment.watch == _OVERDUE:
            yield from (self._resolve_at(scene, moment, each, each.ending) for each in episodes if each.ending)
        else:
            yield from self._change(scene, moment, self.watches[moment.watch], changes)

    def _change(self, scene: DetectorInput, moment: _Moment, watch: Watch, changes: _Changes) -> Iterator[EpisodeEvent]:
        levels = watch.levels.rows[moment.slot]
        for detector, signal in changes:
            levels[watch.detectors.index(detector)] = signal.level
            if signal.error:
                what = f"the detector {detector.name} failed on {self._names[moment.slot]} ({signal.error!r})"
                self._losses.reset("failed", f"{what}, and starts afresh there; please report this")
        episode = self.open.get(moment.slot, {}).get(watch.family.name)
        firing = [(detector, signal) for detector, signal in changes if signal.level >= FIRING]
        if watch.family.finds_faults:
            for detector, signal in changes:
                if signal.level == QUIET:
                    yield from self._end_fault(scene, moment, watch, detector, signal)
                elif signal.level >= FIRING:
                    yield from self._begin_fault(scene, moment, watch, detector, signal)
        elif episode and not levels.any():
            yield self._resolve_at(scene, moment, episode, _why_ended(_item(scene, moment), *changes[-1]))
        elif firing:
            if not episode:
                yield self._fire(scene, moment, watch, self._explain(scene, moment, watch.family, firing))
            if levels.max() == CONFIRMED:
                yield from self._confirm(scene, moment, watch)

    def _begin_fault(
        self, scene: DetectorInput, moment: _Moment, watch: Watch, detector: Detector, signal: Signal
    ) -> Iterator[EpisodeEvent]:
        episode = self.open.get(moment.slot, {}).get(watch.family.name)
        faults = episode.faults if episode else []
        if any(detector.name in each.seen_by for each in faults):  # it has only come back from HOLDING
            return
        finding = self._explain(scene, moment, watch.family, [(detector, signal)])
        assert isinstance(finding.start, Start)
        if faults and faults[-1].finding.kind in finding.resembles and finding.start < faults[-1].fired:
            faults[-1].seen_by.append(detector.name)
            return
        if episode:
            yield self._resolve_at(scene, moment, episode, ANOTHER_FAULT)
        yield from self._fire_fault(scene, moment, watch, finding, [detector.name], faults)

    def _end_fault(
        self, scene: DetectorInput, moment: _Moment, watch: Watch, detector: Detector, signal: Signal
    ) -> Iterator[EpisodeEvent]:
        if not (episode := self.open.get(moment.slot, {}).get(watch.family.name)):
            return
        for each in episode.faults:
            each.seen_by = [name for name in each.seen_by if name != detector.name]
        if episode.faults[-1].seen_by:
            return
        yield self._resolve_at(scene, moment, episode, _why_ended(_item(scene, moment), detector, signal))
        firing = watch.firing(moment.slot)
        if still_there := [each for each in episode.faults if firing.intersection(each.seen_by)]:
            *earlier, latest = still_there
            yield from self._fire_fault(scene, moment, watch, latest.finding, latest.seen_by, earlier)

    def _fire_fault(
        self,
        scene: DetectorInput,
        moment: _Moment,
        watch: Watch,
        finding: Finding,
        seen_by: list[str],
        others: list[OpenFault],
    ) -> list[EpisodeEvent]:
        self._fire(scene, moment, watch, finding)
        confirmed, episode = self._confirm(scene, moment, watch), self.open[moment.slot][watch.family.name]
        now = Start(*_item(scene, moment)[["index", "time"]].item())
        episode.faults = [*others, OpenFault(finding, now, seen_by)]
        return [episode.alert, *confirmed]

    def _explain(self, scene: DetectorInput, moment: _Moment, family: Family, firing: _Changes) -> Finding:
        """With its start made exact."""
        try:
            findings = {detector: detector.explain(signal, scene) for detector, signal in firing}
            tests = [test for by, own in findings.items() for test in own.tests or [by.name.replace(" ", "_")]]
            finding = findings[firing[0][0]]._replace(tests=tuple(dict.fromkeys(tests)))
        except Exception as error:  # the alert matters more than its explanation
            self._losses.fail("explanation", f"cannot explain a {family.name} alert ({error!r})")
            finding = Finding("unknown", family.title, has_start=False)
        if isinstance(finding.start, Start):
            return finding
        index, time = _item(scene, moment)[["index", "time"]].item()
        start = scene.batch.locate(moment.row, index - max(finding.start, 1) + 1) if moment.is_return else (index, time)
        return finding._replace(start=Start(*start))

    def _fire(self, scene: DetectorInput, moment: _Moment, watch: Watch, finding: Finding) -> Alert:
        alert = firing_alert(self._names[moment.slot], watch.family, finding, _item(scene, moment), self._zone)
        self.open.setdefault(moment.slot, {})[watch.family.name] = Episode(alert, finding.probe)
        watch.totals.rows[moment.slot] += 1
        return alert

    def _confirm(self, scene: DetectorInput, moment: _Moment, watch: Watch) -> list[EpisodeEvent]:
        episode = self.open[moment.slot][watch.family.name]
        if episode.alert.confirmed_index is not None:
            return []
        episode.alert = confirmed_alert(episode.alert, _item(scene, moment))
        watch.confirmed.rows[moment.slot] += 1
        self.last_confirmed.by_slot.setdefault(moment.slot, {})[watch.family.name] = episode.alert
        return [confirmation(episode.alert)]

    def _resolve_at(self, scene: DetectorInput, moment: _Moment, episode: Episode, ending: Ending) -> Alert:
        at = _item(scene, moment)
        if moment.is_return and not episode.ending:
            _follow_up(scene.batch, moment.row, [episode], int(at["index"]) % FOLLOW_UP_EVERY)
        return self.resolve(moment.slot, episode, int(at["index"]), int(at["time"]), ending)

    def resolve(self, slot: int, episode: Episode, index: int, time: int, ending: Ending) -> Alert:
        del self.open[slot][episode.alert.family]
        if not self.open[slot]:
            del self.open[slot]
        effect = None
        if episode.probe and episode.bottom >= _FEWEST_TO_MEASURE:
            ratio = episode.top / episode.bottom
            ending = ending._replace(note=f"Since the alert, {episode.probe.describe(ratio)}")
            effect = ratio if isinstance(episode.probe, Lag) else None
        return resolved_alert(episode.alert, ending, index, time, effect)


def _why_ended(at: Any, detector: Detector, signal: Signal) -> Ending:
    if signal.error:
        return RESTARTED
    ending = detector.conclude(signal)
    if at["flags"] & CONSTANT:
        return ending._replace(reason=CONSTANT_PRICE.reason, headline=CONSTANT_PRICE.headline)
    return ending


def _follow_up(batch: Batch, row: int, episodes: list[Episode], count: int) -> None:
    """Add the last `count` returns to each episode's tally."""
    if not count or not any(episode.probe for episode in episodes):
        return
    past = batch.past(row)
    sample = past.sample(min(max(count, _RANKED_AMONG), len(past.values)))
    for episode in episodes:
        since = min(count, past.end - episode.alert.index, sample.n)
        if episode.probe and since and sample.n > _FEWEST_TO_RANK:
            top, bottom = episode.probe.tally(sample, since)
            episode.top, episode.bottom = episode.top + top, episode.bottom + bottom
