"""`effmon check-config`."""

import time
from typing import TYPE_CHECKING, Annotated

from monitor.cli.flags import PREPARE, ConfigFile, Option, command
from monitor.core.families import ALL_FAMILIES, FAMILIES

if TYPE_CHECKING:
    from monitor.engine.plan import GroupPlan

_MOST_NAMED = 10  # of the symbols in the history


@command(PREPARE, {"False alerts to expect from 500 symbols": "check-config -c config.toml --symbols 500 --rate 1"})
def main(
    config_file: ConfigFile = None,
    symbols: Annotated[int, Option(min=1, metavar="N", help="How many symbols to expect.")] = 100,
    rate: Annotated[float, Option(min=0, metavar="R", help="Ticks a second for each symbol.")] = 1.0,
    symbol: Annotated[list[str] | None, Option(metavar="NAME", help="Show which group it falls in.")] = None,
) -> None:
    """Validate a configuration and show its false-alert rate."""
    from monitor.cli.configured import load, or_usual
    from monitor.core.terminal import printable, start_logging
    from monitor.engine.plan import make_plan
    from monitor.runtime.history import read_history
    from monitor.ticks.symbols import normal_symbol

    start_logging()
    path = or_usual(config_file)
    config = load(path, with_source=True)
    plan = make_plan(config, simulate=False)
    lines = [f"{path or 'The default configuration'} is valid."]
    for source in config.all_sources:
        what, address = ", ".join(source.subscriptions) or "a WebSocket", source.address
        lines.append(f"{f'Source {source.name}'.strip()}: {what} at {address.scheme}://{address}")
    names = symbol or []
    if config.state.history:
        names += list(read_history(config))[:_MOST_NAMED]
        lines.append(f"History: {', '.join(config.state.history)}")
    patterns = {group.name: ", ".join(group.symbols) for group in config.groups}
    for group in plan.groups:
        heading = [f"Group {group.settings.name} ({patterns.get(group.settings.name, 'all other symbols')}):"]
        own = _describe(group, symbols, rate)
        lines += [*heading, *(f"  {line}" for line in own)] if config.groups else own
    for name in dict.fromkeys(map(normal_symbol, names)):
        lines.append(f"{name} is in the group {plan.groups[plan.group_of(name)].settings.name}.")
    if config.groups and not names:
        lines.append("To see which group a symbol is in, pass --symbol NAME.")
    print("\n".join(map(printable, lines)))


def _describe(group: "GroupPlan", symbols: int, rate: float) -> list[str]:
    from monitor.config.series import Series
    from monitor.tuning.coverage import returns_a_day

    series, default = group.settings.series, Series()
    chosen = [key for key in Series.__struct_fields__ if getattr(series, key) != getattr(default, key)]
    settings = [*(f"{key} = {getattr(series, key)}" for key in chosen), f"stale_after = {group.settings.stale_after}"]
    lines = [f"Series: {', '.join(settings)}"]
    for window in group.windows:
        lines.append(f"Window of {window.size:,} returns, every {window.hop:,}:")
        lines += [
            f"  {label}: {judge.null} null, feeds {judge.family or 'no'} alerts"
            for label, judge in window.tests.items()
        ]
    if not group.families:
        return [*lines, "Alerts are off."]
    lines += ["Alerts:", *(f"  {family.name}: {'; '.join(family.thresholds)}" for family in group.families)]
    returns = returns_a_day(series, rate, time.time_ns())
    running = {family.name for family in group.families if not FAMILIES[family.name].finds_faults}
    each = {name: symbols * returns / group.settings.alerts.budget(name) for name in ALL_FAMILIES if name in running}
    if faults := " and ".join(family.name for family in group.families if family.name not in running):
        lines.append(f"The budget of {faults} is no rate of false alerts, and only sets the limits above.")
    if each:
        lines.append(
            f"With {symbols:,} symbols at {rate:g} tick{'s' * (rate != 1)} a second, or {returns:,.5g} returns each in "
            f"a trading day, pure noise gives at most about {sum(each.values()):,.4g} false alerts per day: "
            f"{', '.join(f'{count:,.4g} of {name}' for name, count in each.items())}. See --symbols and --rate. "
            "Real prices are no noise, and only confirmed episodes page, so ask effmon tune how many pages to expect."
        )
    return lines
