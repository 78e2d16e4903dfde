"""What it takes for today's output to keep a recorded promise. README.md says what may differ."""

import json
import re
import shlex
from pathlib import Path

import pytest

RECORDED = Path(__file__).parent / "recorded"
FAMILIES = {"direction", "dependence"}
# Only the type of these is promised.
_FREE = {"message", "began_index", "began_time", "order", "format", "columns", "time_format", "encoding", "separator"}
_FAR_TAIL = 0.001
_SHUFFLING_ERROR = 4 / 2000**0.5  # four times the relative error of shuffling until 2,000 draws reach the statistic
# The steps in the changelog that keep a release's defaults, by what a command must have in it to need them.
_UPGRADES = {
    "^test (?!.*--null)": "--null exact",
    "(hourly|grid).csv(?!.*(max-gap|series.toml|--json))": "--max-gap 0",
    "^replay (?!.* -c )": "--families direction,dependence",
}
_ON_A_GRID = {"grid", "episode"}  # these symbols' returns tie, and the random order of ties is no promise


def recorded(name):
    return json.loads((RECORDED / f"{name}.json").read_text("utf-8"))


def upgraded(command):
    return shlex.split(" ".join([command, *(flags for need, flags in _UPGRADES.items() if re.search(need, command))]))


def assert_keeps(now, then):
    """Each recorded field is there, with its type and its value."""
    assert type(now) is type(then), (now, then)
    if isinstance(then, list):
        assert len(now) == len(then)
        for pair in zip(now, then, strict=True):
            assert_keeps(*pair)
    elif isinstance(then, dict):
        is_drawn = then.get("symbol") in _ON_A_GRID and then.get("test") not in (None, "durbin_watson")
        for name, value in then.items():
            if name in _FREE or (is_drawn and name in ("statistic", "pvalue", "inefficiency")):
                assert type(now[name]) is type(value), name
            elif name.endswith("pvalue") and then.get("null") == "permutation":
                assert now[name] == pytest.approx(value, rel=_SHUFFLING_ERROR, abs=_FAR_TAIL)
            else:
                assert_keeps(now[name], value)
    else:
        assert now == (pytest.approx(then, rel=1e-8, abs=0) if isinstance(then, float) else then)


def assert_keeps_events(now, then):
    """Results and `dependence` alerts are equal. `direction` has its episodes, at whatever times."""
    assert {event["family"] for event in now if event["type"] == "alert"} <= FAMILIES
    assert_keeps(*([event for event in events if event.get("family") != "direction"] for events in (now, then)))
    now, then = ([event for event in events if event.get("family") == "direction"] for events in (now, then))
    assert {(event["symbol"], event["state"]) for event in now} >= {(e["symbol"], e["state"]) for e in then}
    for event in now:
        assert all(type(event[name]) is type(value) for name, value in then[0].items())
        assert event["id"] == f"{event['episode']}-{event['state']}"
