"""Words what the peers have found of a feed, and asks them whether they show another detector's finding too."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from monitor.detectors.detector import Detector, DetectorInput, Setup, Signal
from monitor.detectors.findings import ANOTHER_FAULT, Ending, Finding, Start
from monitor.detectors.peer.pairs import BEHIND, DIVERGED, NO_FINDING, OWN, PAUSE, SAME_LEVEL, STALLED, who_jumped
from monitor.jit.tables import Stores, Table
from monitor.ticks.times import SECOND

_WIDE, _THIN = 5.0, 4.0  # times a peer's usual spread and gap, which is well short of a finding of its own
_NOTABLE = 0.15  # a change of momentum, which is over three times its standard error
_RECOVERIES = {
    STALLED: "The price is moving again",
    BEHIND: "It has caught up with its peers",
    DIVERGED: "It agrees with its peers again",
}


class Peer(Detector):
    """Stands for the comparisons that engine/peers.py makes. A signal's `state` is its `Finding` or its `Ending`."""

    name = "peers"
    family = "peer"
    reads = "peers"
    state = np.dtype([("level", "i8")])

    @classmethod
    def describe(cls, setup: Setup, *, simulate: bool) -> str:
        return "behind, diverged or stalled, against each pair's own lag and gap"

    def __init__(self, stores: Stores, setup: Setup) -> None:
        self.states = stores.add(self.name, Table(self.state), lasting=True)

    def explain(self, signal: Signal, inputs: DetectorInput) -> Finding:
        return Finding(*signal.state)

    def conclude(self, signal: Signal) -> Ending:
        return Ending(*signal.state)


def finding_of(feed: Any, names: Mapping[int, str]) -> Finding:
    """Words a feed's present finding. `names` are those of the feeds, by row."""
    pair = feed["pairs"][feed["accuser"]]
    peer, (*_, since, seen, usual) = names[pair["peer"]], pair["evidence"][feed["finding"]].item()
    note = "Most of its peers show this" if feed["majority"] > 1 else ""
    if feed["finding"] == STALLED:
        kind = "stalled"
        headline = (
            f"The price has stood at {feed['price']:.10g} for {seen:,.0f} s while that of {peer} moved "
            f"{pair['missed']:,} times; it usually moves every {usual:,.1f} s"
        )
    elif feed["finding"] == BEHIND:
        kind, headline = "behind", f"It is {seen:,.0f} s behind {peer}, against {usual:,.0f} s as a rule"
    else:
        kind, headline = "diverged", f"It is {seen:+z,.1f} bp from {peer}, against {usual:+z,.1f} bp as a rule"
        if not note and who_jumped(pair) == OWN:
            note = f"This feed left its own path, and {peer} did not"
        note = note or "Neither price jumped alone, so effmon cannot tell which of the two is wrong"
    start = Start(max(int(feed["suspect_since"]), 1), since * SECOND)
    return Finding(kind, headline, start, tests=(kind,), note=note, seen=seen, usual=usual, peer=peer)


def ending_of(feed: Any) -> Ending:
    """Says why the finding that was reported of a feed has ended."""
    if feed["finding"] != NO_FINDING:
        return ANOTHER_FAULT
    if feed["has_lasted"]:
        return Ending("new_normal", "It has lasted so long that the pair's habits are being learnt afresh")
    if not feed["pairs"]["is_linked"].any():
        return Ending("unwatched", "It no longer has a peer to be compared with")
    return Ending("faded", _RECOVERIES[feed["reported"]])


def _stopped_too(feed: Any, peer: Any, pair: Any, now: int) -> bool:
    lag = int(pair["lag"] * feed["unit"]) * SECOND
    return bool(abs(feed["moved_at"] - peer["moved_at"]) <= (now - feed["moved_at"]) / 4 + lag)


def _jumped_too(feed: Any, peer: Any, pair: Any, now: int) -> bool:
    return bool(peer["jump"] > feed["jump"] / 2 and abs(feed["jumped_at"] - peer["jumped_at"]) <= PAUSE * SECOND)


def _has_the_same_scale(feed: Any, peer: Any, pair: Any, now: int) -> bool:
    return bool(abs(math.log(feed["price"] / peer["price"]) - pair["gap"]) < SAME_LEVEL)


def _shifted_too(feed: Any, peer: Any, pair: Any, now: int) -> bool:
    """Tells whether the peer's momentum has changed as the feed's has, or it has found a like shift."""
    own, peers = (each["momentum"] - each["usual_momentum"] for each in (feed, peer))
    if min(abs(own), abs(peers)) > _NOTABLE and peers / own > 0.5:
        return True
    # A busier peer finds it sooner, by at most about the time that this feed has taken to confirm it.
    earliest = feed["shifted_at"] - 2 * (now - feed["shifted_at"])
    # One change can show in different features of two feeds. But a bounce is often one vendor's own flicker.
    is_alike = peer["shift"] and (peer["shift"] == b"reversal") == (feed["shift"] == b"reversal")
    return bool(is_alike and peer["shifted_at"] >= earliest)


# By the name of a detector: whether a linked peer shows what that has found of a feed.
WITNESSES: dict[str, Callable[[Any, Any, Any, int], bool]] = {
    "frozen": _stopped_too,
    "stray": _jumped_too,
    "rescaled": _has_the_same_scale,
    "baseline": _shifted_too,
    "wide": lambda feed, peer, pair, now: peer["widening"] > _WIDE,
    "thin": lambda feed, peer, pair, now: peer["thinning"] > _THIN,
}
