"""Makes the events of an episode, and words their messages."""

import hashlib
from typing import Any

import msgspec

from monitor.core.events import Alert, Confirmation
from monitor.core.families import FAMILIES
from monitor.detectors.detector import Family
from monitor.detectors.findings import Ending, Finding, Start, Trading
from monitor.ticks.returns import AT_SESSION_EDGE
from monitor.ticks.times import brief_time, format_time

_OTHER_PACE = 1.8  # the tick rate is mentioned if it is this many times above or below the usual one


def firing_alert(symbol: str, family: Family, finding: Finding, at: Any, zone: str) -> Alert:
    """Makes the event that opens an episode. `at` is the tick or the return at which it was found."""
    assert isinstance(finding.start, Start)
    index, time, began_time = int(at["index"]), format_time(int(at["time"])), format_time(finding.start.time)
    place = f"return {finding.start.index:,}"
    place += f" ({brief_time(began_time, zone)} {zone or 'UTC'})" if began_time else ""
    since = f"It began near {place}" if finding.has_start else f"No change point was found since {place}"
    context = _context(at, family)
    remarks = [finding.note, *context] if context else [finding.note, finding.guess]
    # Several faults can be found between two returns.
    identity = [symbol, family.name, index, time, *([finding.kind] if family.finds_faults else [])]
    episode = hashlib.sha256(msgspec.json.encode(identity)).hexdigest()[:16]
    low, high = finding.interval or (None, None)
    return Alert(
        symbol=symbol,
        time=time,
        index=index,
        family=family.name,
        state="firing",
        tests=finding.tests,
        message=_sentences(finding.headline, since, _one_sentence([each for each in remarks if each])),
        id=f"{episode}-firing",
        episode=episode,
        began_index=finding.start.index,
        began_time=began_time,
        finding=finding.kind,
        lag=finding.lag,
        effect=_rounded(finding.effect),
        effect_low=_rounded(low),
        effect_high=_rounded(high),
        rule=finding.rule,
        tick_rate=_rate(at["tick_gap"]),
        usual_tick_rate=_rate(at["usual_tick_gap"]),
        seen=_rounded(finding.seen),
        usual=_rounded(finding.usual),
        peer=finding.peer,
        **_trading_fields(finding.trading),
    )


def confirmation(alert: Alert) -> Confirmation:
    """Makes the event that announces a confirmed alert."""
    assert alert.confirmed_index is not None
    place = alert.symbol, alert.confirmed_time, alert.confirmed_index
    return Confirmation(*place, alert.family, alert.finding, alert.episode, f"{alert.episode}-confirmed")


def resolved_alert(opened: Alert, ending: Ending, index: int, time: int, effect: float | None) -> Alert:
    count = index - opened.index
    return msgspec.structs.replace(
        opened,
        time=format_time(time),
        index=index,
        state="resolved",
        message=_sentences(ending.headline + f", {count:,} returns after the alert" * (count > 1), ending.note),
        id=f"{opened.episode}-resolved",
        effect=_rounded(effect),
        effect_low=None,
        effect_high=None,
        reason=ending.reason,
        **_trading_fields(ending.trading),
    )


def _context(at: Any, family: Family) -> list[str]:
    """Remarks on an unusual tick rate or time of day, which is a likelier cause than any guess."""
    remarks = []
    if at["tick_gap"] and at["usual_tick_gap"]:
        pace = float(at["usual_tick_gap"] / at["tick_gap"])
        if pace <= 1 / _OTHER_PACE:
            remarks.append(f"The tick rate has fallen to {max(pace, 0.01):.0%} of its usual")
        elif pace >= _OTHER_PACE:
            remarks.append(f"The tick rate has risen to {pace:,.1f} times its usual")
    if at["flags"] & AT_SESSION_EDGE and FAMILIES[family.name].notifies:
        remarks.append("This is near the edge of a session, and no hours are set")
    return remarks


def _trading_fields(trading: Trading | None) -> dict[str, Any]:
    trades, edge, break_even = trading or (None, None, None)
    return {"trades": trades, "edge_bp": _rounded(edge), "break_even_bp": _rounded(break_even)}


def _rate(gap: float) -> float | None:
    return _rounded(1 / float(gap)) if gap else None


def _one_sentence(clauses: list[str]) -> str:
    return "; ".join([*clauses[:1], *(clause[0].lower() + clause[1:] for clause in clauses[1:])])


def _sentences(*parts: str) -> str:
    return " ".join(f"{part}." for part in parts if part)


def _rounded(figure: float | None) -> float | None:
    """Rounds to four digits, so that the last bits of a sum never show."""
    return None if figure is None else float(f"{figure:.4g}")
