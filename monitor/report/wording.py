"""Writes the sentences that the page, the report and the terminal share."""

from collections import Counter
from collections.abc import Sequence
from typing import Literal, NamedTuple

from monitor.core.families import FAMILIES
from monitor.engine.plan import GroupPlan
from monitor.report.incidents import Incident, began
from monitor.report.status import Shown
from monitor.ticks.times import NO_TIME, brief_time, format_time

Tone = Literal["urgent", "caution", ""]


class StateWords(NamedTuple):
    label: str
    tone: Tone = ""
    note: str = ""
    is_fault: bool = False  # the headline counts it among the faults


STATES = {
    "ok": StateWords("ok"),
    "warming_up": StateWords("warming up", "", "It is not judged until it has enough returns."),
    "too_short": StateWords("too short", "caution", "Its returns do not fill a window, so no test has judged it."),
    "constant": StateWords("frozen", "urgent", "Its price has stopped moving, so no test can judge it.", True),
    "still": StateWords("flat", "", "Its price is not moving, so no test can judge it."),
    "unmoved": StateWords("never moved", "urgent", "The price never moved, so there is nothing for tests to judge."),
    "failing": StateWords("failing", "urgent", "A test has failed on it, which is a bug; please report it.", True),
    "stale": StateWords("stale", "caution", "Its ticks have stopped coming, so it is not being judged.", True),
    "closed": StateWords("closed", "", "Its market is closed."),
}


class Headcount(NamedTuple):
    """Holds the counts of symbols and episodes that a headline states."""

    states: Counter[str]
    faults: Counter[str]  # symbols, by a word such as "frozen"
    episodes: dict[str, int]  # by family, of those that the user acts on
    confirmed: dict[str, int]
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


def spaced(word: str | None) -> str:
    return (word or "").replace("_", " ")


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
    """Gives a warning if every symbol whose market is open has fallen silent."""
    if not states["stale"] or states["stale"] + states["closed"] < states.total():
        return ""
    return f"{no_tick_since(groups)}: every feed is silent, and nothing is being judged"


def headline(counts: Headcount, groups: Sequence[Shown], *, ended: bool) -> Headline:
    """Says what needs attention, the worst first. It gives an all-clear only if something has been judged."""
    states = counts.states
    if not states:
        return Headline("There were no usable ticks." if ended else "No ticks have arrived yet.", "")
    silence = outage(states, groups)
    faults = {word: _are(count, word + " at the end" * ended) for word, count in counts.faults.most_common()}
    stale = faults.pop("stale", "")  # which every close makes, and so is not urgent
    sure, raised, lead_with_past = counts.firing_confirmed, _raised(counts) * ended, any(counts.confirmed.values())
    unmoved = "The price" if states.total() == 1 else f"The price of {counted(states['unmoved'], 'symbol')}"
    short = next((shown.symbols.plan for shown in groups if "warming_up" in shown.states), None)
    remedy = too_short(min(window.size for window in short.windows)).removeprefix("Too ")[:-1] if short else ""
    never_found = [FAMILIES[family].all_clear for family, count in counts.episodes.items() if not count]
    sentences: list[tuple[str, Tone]] = [
        (silence, "urgent"),
        (raised * lead_with_past, "urgent"),
        (_firing(counts, ended) * bool(sure), "urgent"),
        (f"{unmoved} never moved" * bool(states["unmoved"]), "urgent"),
        (". ".join(faults.values()), "urgent"),
        (_firing(counts, ended) * (not sure), "caution"),
        (stale * (not silence), "caution"),
        (_are(states["too_short"], f"too {remedy}"), "caution"),
        (_all_clear(counts, ended), ""),
        (raised * (not lead_with_past), ""),
        (". ".join(filter(None, never_found)) * (ended and states["ok"] + states["still"] > 0), ""),
        (_are(counts.suspended, "suspended"), "caution"),
        (_are(states["warming_up"] + counts.learning, "still warming up"), ""),
        ("Every market is closed" * (states["closed"] == states.total()), ""),
    ]
    tones = {tone for text, tone in sentences if text}
    tone: Tone = "urgent" if "urgent" in tones else "caution" if "caution" in tones else ""
    return Headline(" ".join(f"{text}." for text, _ in sentences if text), tone)


def _firing(counts: Headcount, ended: bool) -> str:
    sentence, sure = _are(counts.firing, "firing" + " at the end" * ended), counts.firing_confirmed
    how_many = "" if sure == counts.firing else f"{sure:,} of them " if sure else "not yet "
    return sentence and f"{sentence}, {how_many}confirmed"


def _raised(counts: Headcount) -> str:
    others = Counter(counts.episodes) - Counter(counts.confirmed)
    raised = [counted(count, f"confirmed {family} episode") for family, count in counts.confirmed.items() if count]
    raised += [counted(count, f"unconfirmed {family} alert") for family, count in others.items()]
    return f"The tape raised {listed(raised)}" if raised else ""


def _all_clear(counts: Headcount, ended: bool) -> str:
    if not counts.episodes:
        return "No family that notifies is on"
    if counts.firing or not counts.states["ok"] + counts.states["still"]:
        return ""
    if ended and any(counts.episodes.values()):
        return "Nothing is firing at the end"
    return f"No {listed(list(counts.episodes), 'or')} alert {'was raised' if ended else 'is firing'}"


def describe_incident(incident: Incident, zone: str) -> str:
    count, time = len(incident.episodes), brief_time(format_time(min(map(began, incident.episodes))), zone)
    kinds = ", ".join(spaced(kind) for kind, _ in incident.findings.most_common(3))
    confirmed = "all" if incident.confirmed == count else f"{incident.confirmed:,}" if incident.confirmed else "none"
    return (
        f"One incident: {incident.episodes[0].family} ({kinds}) began together on {count:,} symbols, "
        f"{confirmed} confirmed. The first began at {time} {zone}."
    )
