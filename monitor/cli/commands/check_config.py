"""`effmon check-config`."""

from typing import Annotated

from typer import Option

from monitor.cli.flags import PREPARE, ConfigFile, command


@command(PREPARE, {"False alerts to expect from 500 symbols": "check-config -c config.toml --symbols 500 --rate 1"})
def main(
    config: ConfigFile = None,
    symbols: Annotated[int, Option(min=1, metavar="N", help="How many symbols to expect.")] = 100,
    rate: Annotated[float, Option(min=0, metavar="R", help="Ticks a second for each symbol.")] = 1.0,
    symbol: Annotated[list[str] | None, Option(metavar="NAME", help="Show which group it falls in.")] = None,
) -> None:
    """Validate a configuration and show its false-alert rate."""
    from monitor.cli import config_summary

    config_summary.check(config, symbols, rate, symbol or [])
