"""The settings that are flags of `effmon replay` and keywords of `scan`. An error names the one that was given."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields
from datetime import date, timedelta
from typing import Any

from monitor.config import Config, ConfigLike, group_settings, load_config, override
from monitor.config.error_messages import name_setting
from monitor.config.series import Series
from monitor.core.errors import ConfigError
from monitor.tapes.options import TapeOptions
from monitor.ticks.times import EARLIEST, LATEST, parse_duration, to_nanoseconds
from monitor.ticks.zones import time_zone

Spelling = Callable[[str], str]

# Each setting's section and key in the configuration.
KEYS = {
    "window": ("windows", "size"),
    **{name: ("windows", name) for name in ("hop", "tests", "null")},
    **{name: ("alerts", name) for name in ("false_alarm_every", "families", "fee")},
    "no_alerts": ("alerts", "enabled"),
    **{name: ("series", name) for name in Series.__struct_fields__},
    "listen": ("metrics", "listen"),
}
READING = ("symbol", *(field.name for field in fields(TapeOptions) if not field.kw_only))


def as_flag(name: str) -> str:
    return "--test" if name == "tests" else f"--{name.replace('_', '-')}"


def configure(config: ConfigLike, settings: Mapping[str, Any], spell: Spelling = as_flag) -> Config:
    """Loads the configuration with these settings in place of its own. None leaves a key alone."""
    given = {name: _value(name, value, spell) for name, value in settings.items() if name in KEYS and value is not None}
    sections: dict[str, dict[str, Any]] = {}
    for name, value in given.items():
        section, key = KEYS[name]
        sections.setdefault(section, {})[key] = value
    loaded = load_config(config)
    try:
        loaded = override(loaded, **sections)
    except ConfigError as error:
        raise ConfigError(name_setting(str(error), {KEYS[name]: spell(name) for name in given})) from None
    if "tests" in given or "window" in given:
        _check_windows(loaded, given, spell)
    return loaded


def with_bars(config: Config, bars: Sequence[str], bar_is_given: bool, spell: Spelling = as_flag) -> Config:
    """Checks each of several sizes of bar. Gives the configuration with the longest, by which tapes can be read."""
    if bars and bar_is_given:
        raise ConfigError(f"give {spell('bar')} or {spell('bars')}, not both")
    configs = [configure(config, {"bar": bar}, lambda _: spell("bars")) for bar in bars]
    if len(set(map(parse_duration, bars))) < len(bars):
        raise ConfigError(f"{spell('bars')} names the same size twice")
    return max(configs, key=lambda each: parse_duration(each.series.bar), default=config)


def _value(name: str, value: Any, spell: Spelling) -> Any:
    if name == "no_alerts":
        return False if value else None
    if name == "families" and isinstance(value, str):
        return [family.strip() for family in value.split(",")]
    if name == "tests":
        return [value] if isinstance(value, str) else value
    if name == "tick_size" and isinstance(value, str) and value != "auto":
        with suppress(ValueError):
            return float(value)
        raise ConfigError(f"{spell(name)} must be auto or a number, not {value!r}")
    return value


def _check_windows(config: Config, given: Mapping[str, Any], spell: Spelling) -> None:
    from monitor.stats.spec import parse_spec  # slow to import
    from monitor.windows.plan import plan_windows

    name = "tests"
    try:
        for text in given.get("tests", ()):
            parse_spec(text)
        name = "window" if "window" in given else name
        for group in group_settings(config):
            plan_windows(group.windows)
    except ConfigError as error:
        raise ConfigError(f"{spell(name)}: {error}") from None


def tape_options(config: Config, settings: Mapping[str, Any], spell: Spelling = as_flag) -> TapeOptions:
    given = {name: settings[name] for name in READING if settings.get(name) is not None}
    given["symbols"] = tuple(given.pop("symbol", ()))
    zone = config.series.market().zone_name
    given["start"] = _bound(spell("start"), given.get("start"), EARLIEST, zone)
    given["end"] = _bound(spell("end"), given.get("end"), LATEST, zone)
    return TapeOptions(**given)


def _bound(name: str, text: str | None, default: int, zone: str) -> int:
    if text is None:
        return default
    last = default == LATEST
    written = text + ("-12-31" if last else "-01-01") * bool(re.fullmatch(r"\d{4}", text))
    try:
        if last and re.fullmatch(r"\d{4}-?\d\d-?\d\d", written):
            return to_nanoseconds(date.fromisoformat(written) + timedelta(1), zone=time_zone(zone)) - 1
        return to_nanoseconds(written, zone=time_zone(zone))
    except (ValueError, OverflowError):
        raise ConfigError(
            f"{name} must be a date or time such as 2024-01-31 or 2024-01-31T09:30:00, not {text!r}"
        ) from None
