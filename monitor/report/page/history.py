"""Gives the page its episodes, incidents, and the history of the last day and week."""

import time
from collections import Counter
from collections.abc import Sequence
from typing import Any

from monitor.report.incidents import Incident, began, find_incidents
from monitor.report.status import Status
from monitor.report.views import Overview
from monitor.report.wording import describe_incident
from monitor.store.episodes import Episode
from monitor.ticks.times import SECOND

_DAY = 86_400 * SECOND
_MOST_READ = 20_000  # episodes of a period, the newest
_MOST_LISTED = 100  # entries of a period, and episodes of an incident
_SENTENCES = ("message", "end_message")  # which a list leaves out


def episode_fields(episode: Episode, without: Sequence[str] = ()) -> dict[str, Any]:
    """Gives the record's known fields."""
    return {name: value for name, value in episode.row().items() if value is not None and name not in without}


def incident_fields(incident: Incident, zone: str) -> dict[str, Any]:
    first = incident.episodes[0]
    return {
        "confirmed": incident.confirmed,
        "text": describe_incident(incident, zone),
        "example": f"On {first.symbol}: {first.message}",
        "count": len(incident.episodes),
        "episodes": [episode_fields(each, _SENTENCES) for each in incident.episodes[:_MOST_LISTED]],
    }


def history(status: Status, overview: Overview) -> list[dict[str, Any]]:
    """Lists the confirmed episodes of each period, newest first, with those of an incident as one entry."""
    now, periods, listed, counted = time.time_ns(), [], set[str](), Counter[bool]()
    spans = {"In the last 24 hours": now - _DAY, "Earlier in the last 7 days": now - 7 * _DAY}
    for title, since in (spans if any(engine.live for engine in status.engines) else {"On the tape": None}).items():
        # A longer period holds the shorter, whose episodes are taken off.
        found = status.episodes.find(family=overview.alerting, since=since, confirmed=True, limit=_MOST_READ)
        entries = _entries([each for each in found if each.episode not in listed], overview)
        own = Counter({confirmed: -count for confirmed, count in counted.items()})
        for (*_, confirmed), count in status.episodes.count(family=overview.alerting, since=since).items():
            own[confirmed] += count
        listed, counted = {each.episode for each in found}, own
        periods.append({"title": title, "confirmed": own[True], "unconfirmed": own[False], "entries": entries})
    return periods


def _entries(episodes: list[Episode], overview: Overview) -> list[dict[str, Any]]:
    incidents = find_incidents(episodes, len(overview.names))
    taken = {each.episode for incident in incidents for each in incident.episodes}
    groups = [*incidents, *(Incident([each]) for each in episodes if each.episode not in taken)]
    groups.sort(key=lambda group: (began(first := group.episodes[0]), first.start_index or 0), reverse=True)
    return [
        incident_fields(each, overview.zone) if len(each.episodes) > 1 else episode_fields(each.episodes[0], _SENTENCES)
        for each in groups[:_MOST_LISTED]
    ]
