"""The sentences that the page, the report and the terminal share."""

from collections import Counter
from collections.abc import Sequence
from typing import Literal, NamedTuple

from monitor.engine.plan import GroupPlan
from monitor.report.incidents import Incident
from monitor.report.status import Shown
from monitor.ticks.times import NO_TIME, brief_time, format_time

Tone = Literal["urgent", "caution", ""]


class StateWords(NamedTuple):
    label: str
    tone: Tone = ""
    note: str = ""


STATES = {
    "ok": StateWords("ok"),
    "warming_up": StateWords("warming up", "", "It is not judged until it has enough returns."),
    "too_short": StateWords("too short", "caution", "Its returns do not fill a window, so no test has judged it."),
    "constant": StateWords("frozen", "urgent", "Its price has stopped moving, so there is nothing for tests to judge."),
    "unmoved": StateWords("never moved", "urgent", "The price never moved, so there is nothing for tests to judge."),
    "failing": StateWords("failing", "urgent", "A test has failed on it, which is a bug; please report it."),
    "stale": StateWords("stale", "caution", "Its ticks have stopped coming, so it is not being judged."),
    "closed": StateWords("closed", "", "Its market is closed."),
}


class Headcount(NamedTuple):
    """What a headline counts."""

    states: Counter[str]
    episodes: dict[str, int]  # by family, of those that the user acts on
    confirmed: dict[str, int] | None  # None if none of those is ever confirmed
    # These count symbols.
    firing: int
    firing_confirmed: int
    suspended: int
    learning: int  # their windows are full, but some family cannot fire yet


class Headline(NamedTuple):
    text: str
    tone: Tone


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Sequence[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, (", ".join(items[:-1]), *items[-1:])))


def zone_of(plan: GroupPlan) -> str:
    return plan.settings.series.market().zone_name or "UTC"


def _are(symbols: int, what: str) -> str:
    return f"{counted(symbols, 'symbol')} {'is' if symbols == 1 else 'are'} {what}" if symbols else ""


def too_short(size: int) -> str:
    return f"Too short for a window of {size:,} returns; try a smaller --window, or effmon test."


def no_tick_since(groups: Sequence[Shown]) -> str:
    arrivals = [(int(shown.symbols.last_usable.max(initial=NO_TIME)), zone_of(shown.symbols.plan)) for shown in groups]
    time, zone = max(arrivals, default=(NO_TIME, ""))
    return f"No ticks since {brief_time(format_time(time), zone)} {zone}" if time > 0 else "No ticks"


def outage(states: Counter[str], groups: Sequence[Shown]) -> str:
    """Empty unless every symbol whose market is open has fallen silent."""
    if not states["stale"] or states["stale"] + states["closed"] < states.total():
        return ""
    return f"{no_tick_since(groups)}: every feed is silent, and nothing is being judged"


def headline(tally: Headcount, groups: Sequence[Shown], *, ended: bool) -> Headline:
    """What needs attention, the worst first. It gives an all-clear only if something has been judged."""
    states = tally.states
    if not states:
        return Headline("There were no usable ticks." if ended else "No ticks have arrived yet.", "")
    silence, stale = outage(states, groups), _are(states["stale"], "stale")
    mostly_stale = 2 * states["stale"] > states.total() - states["closed"]
    sure = tally.firing if tally.confirmed is None else tally.firing_confirmed
    raised = _raised(tally) * ended
    lead_with_past = ended and any((tally.confirmed or {}).values())
    unmoved = "The price" if states.total() == 1 else f"The price of {counted(states['unmoved'], 'symbol')}"
    short = next((shown.symbols.plan for shown in groups if "warming_up" in shown.states), None)
    remedy = too_short(min(window.size for window in short.windows)).removeprefix("Too ")[:-1] if short else ""
    sentences: list[tuple[str, Tone]] = [
        (silence or stale * mostly_stale, "urgent"),
        (raised * lead_with_past, "urgent"),
        (_firing(tally, ended) * bool(sure), "urgent"),
        (f"{unmoved} never moved" * bool(states["unmoved"]), "urgent"),
        (_are(states["constant"], "frozen" + " at the end" * ended), "urgent"),
        (_are(states["failing"], "failing"), "urgent"),
        (_firing(tally, ended) * (not sure), "caution"),
        (stale * (not silence and not mostly_stale), "caution"),
        (_are(states["too_short"], f"too {remedy}"), "caution"),
        (_all_clear(tally, ended), ""),
        (raised * (not lead_with_past), ""),
        (_are(tally.suspended, "suspended"), "caution"),
        (_are(states["warming_up"] + tally.learning, "still warming up"), ""),
        ("Every market is closed" * (states["closed"] == states.total()), ""),
    ]
    tones = {tone for text, tone in sentences if text}
    tone: Tone = "urgent" if "urgent" in tones else "caution" if "caution" in tones else ""
    return Headline(" ".join(f"{text}." for text, _ in sentences if text), tone)


def _firing(tally: Headcount, ended: bool) -> str:
    sentence, sure = _are(tally.firing, "firing" + " at the end" * ended), tally.firing_confirmed
    if not sentence or tally.confirmed is None:
        return sentence
    return f"{sentence}, {'' if sure == tally.firing else f'{sure:,} of them ' if sure else 'not yet '}confirmed"


def _raised(tally: Headcount) -> str:
    confirmed = tally.confirmed or {}
    sure = [counted(count, f"confirmed {family} episode") for family, count in confirmed.items() if count]
    kind = "" if tally.confirmed is None else "unconfirmed "
    others = [
        counted(count, f"{kind}{family} alert")
        for family, total in tally.episodes.items()
        if (count := total - confirmed.get(family, 0))
    ]
    return f"The tape raised {listed(sure + others)}" if sure or others else ""


def _all_clear(tally: Headcount, ended: bool) -> str:
    if not tally.episodes:
        return "Alerts are switched off"
    if tally.firing or not tally.states["ok"]:
        return ""
    if ended and any(tally.episodes.values()):
        return "Nothing is firing at the end"
    return f"No {listed(list(tally.episodes), 'or')} alert {'was raised' if ended else 'is firing'}"


def describe_incident(incident: Incident, zone: str) -> str:
    first, count = incident.alerts[0], len(incident.alerts)
    kinds = ", ".join(kind for kind, _ in incident.findings.most_common(3))
    confirmed = "all" if incident.confirmed == count else f"{incident.confirmed:,}" if incident.confirmed else "none"
    return (
        f"One incident: {first.family} ({kinds}) began together on {count:,} symbols, {confirmed} confirmed. "
        f"The first alert was at {brief_time(first.time, zone)} {zone}."
    )
