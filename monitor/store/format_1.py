"""Opens the engine's state as format 1 stored it: a dictionary for each symbol."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from monitor.core.arrays import Records
from monitor.detectors.dependence import window_tests
from monitor.detectors.detector import FIRING, HOLDING
from monitor.detectors.direction import betting
from monitor.engine.group import Block
from monitor.series.weeks import DAYS
from monitor.stats.keys import seed_for
from monitor.ticks import tick_rows
from monitor.ticks.symbols import normal_symbol
from monitor.ticks.times import NO_TIME, SECOND, to_nanoseconds
from monitor.windows.history import TIMED_EVERY, ring_length
from monitor.windows.results import latest_name, latest_type

_RENAMED = {"doubt": "leap_fresh_for", "objections": "ticks_inside_leap"}
_LAG_WEIGHTS = (0.6, 0.15, 0.1, 0.075, 0.075)


def blocks(engine: dict[str, Any]) -> Iterator[Block]:
    """Yields a block for each symbol. A name takes its normal form, unless another symbol has that."""
    taken = set(engine["symbols"])
    for name in list(engine["symbols"]):
        normal = name if normal_symbol(name) in taken else normal_symbol(name) or name
        taken.add(normal)
        stores = _stores(name, normal, engine["symbols"].pop(name))
        yield {"names": [normal], "definition": engine["definition"], "stores": stores}


def _record(fields: dict[str, Any]) -> Records:
    arrays = {_RENAMED.get(name, name): np.array(value) for name, value in fields.items()}
    return np.array([tuple(arrays.values())], [(name, own.dtype, own.shape) for name, own in arrays.items()])


def _ticks(rows: list[list[Any]], at_least: int = 0) -> Records:
    ticks = tick_rows(max(len(rows), at_least))
    for name, column in zip(
        ("time", "value", "seq", "symbol", "flags", "cause"), zip(*rows, strict=True), strict=False
    ):
        ticks[name][: len(rows)] = column
    return ticks


def _stores(name: str, normal: str, symbol: dict[str, Any]) -> dict[str, Any]:
    series, gate = symbol["series"], symbol["series"]["gate"]
    stores = {
        "received": np.array([symbol["received"]]),
        "gate": _record(gate["state"] | {"last_usable": round(symbol["received"] * SECOND)}),
        "held": _ticks(gate["held"]),
        "waiting": [_ticks(gate["waiting"])],
        "returns": _record(series["returns"]),
        "numbering": _record({"count": series["count"], "seed": seed_for(name)}),
        "block offsets": np.array([series["block_offset"] or 0]),
        "blocks aligned": np.array([series["block_offset"] is not None]),
        "filters": [series.get("filter")],
    }
    if "bars" in series:
        stores["bars"] = _ticks([series["bars"]["open"]])
    if week := series.get("weeks", {}).get("week"):
        stores |= {"weeks": _ticks(week, DAYS)[None], "week lengths": np.array([len(week)])}
    alarms = _alarms(symbol["alarms"], normal) if symbol["alarms"] else {}
    return stores | _history(symbol["history"], series["count"]) | _latest(symbol["latest"]) | alarms


def _history(saved: dict[str, bytes], end: int) -> dict[str, Any]:
    values, keys, times = (
        np.frombuffer(saved[name], kind) for name, kind in [("values", "<f8"), ("keys", "<f8"), ("times", "<i8")]
    )
    if not len(values):
        return {}
    length = ring_length(len(values))
    places = np.arange(end - len(values), end) % length
    rings = [np.zeros((1, length), column.dtype) for column in (values, keys, times)]
    for ring, column in zip(rings, (values, keys, times), strict=True):
        ring[0, places] = column
    return {
        "history": _record({"start": end - len(values), "end": end}),
        "history values": rings[0],
        "history keys": rings[1],
        "history times": rings[2][:, ::TIMED_EVERY],
    }


def _latest(results: list[dict[str, Any]]) -> dict[str, Any]:
    stores: dict[str, Any] = {}
    for size in {result["window"] for result in results}:
        own = [result for result in results if result["window"] == size]
        name, latest = latest_name(size, [result["test"] for result in own]), np.zeros(1, latest_type(len(own)))
        latest["index"], latest["time"] = own[0]["index"], to_nanoseconds(own[0]["time"]) if own[0]["time"] else NO_TIME
        for field in ("statistic", "pvalue"):
            latest[f"{field}s"] = np.array([result[field] for result in own], float)
        statuses = {column: result["status"] for column, result in enumerate(own) if result["status"] != "ok"}
        stores |= {name: latest, f"statuses of the {name}": [statuses]}
    return stores


def _alarms(alarms: dict[str, Any], name: str) -> dict[str, Any]:
    firing = alarms["firing"]
    stores: dict[str, Any] = {
        "episodes": [{family: {"alert": alert | {"symbol": name}} for family, alert in firing.items()}]
    }
    for family, total in alarms["totals"].items():
        stores[f"{family} episodes"] = np.array([total])
        stores[f"{family} tests"] = np.array(
            [(HOLDING * (family in firing), alarms["last_held"][family])], window_tests.STATE
        )
    state, old = np.zeros(1, betting.STATE), alarms["betting"]
    state["level"] = FIRING * ("direction" in firing)
    if old:
        state["count"], state["variance"], state["recent"] = old["count"], old["variance"], old["recent"]
        state["scores"][0, : len(old["scores"])] = old["scores"]
        for lag, (weight, by_stake) in enumerate(zip(_LAG_WEIGHTS, old["wealth"], strict=True), 1):
            for reversal, wealth in enumerate(np.transpose(by_stake) * weight / 6):
                state["sums"][0, betting.places_of_lag(lag, bool(reversal))] = wealth
    return stores | {"betting": state}
