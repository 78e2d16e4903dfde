"""`effmon inspect`."""

from typing import Annotated

from monitor.cli.flags import STUDY, ConfigFile, Json, Option, Paths, SeriesFlags, TapeFlags, command, configure
from monitor.core.errors import ConfigError


@command(
    STUDY,
    {
        "What was read, and how": "inspect prices.csv",
        "Put a wrong guess right": "inspect prices.csv --price-column Close --day-first",
    },
)
def main(
    tapes: Paths,
    config: ConfigFile = None,
    json: Json = False,
    mapping: Annotated[bool, Option(help="Print the TOML that reads these messages live.")] = False,
    *,
    tape: TapeFlags,
    series: SeriesFlags,
) -> None:
    """Show how tapes are read."""
    from monitor.cli import reading
    from monitor.cli.mapping import print_mapping

    if mapping and json:
        raise ConfigError("--mapping prints TOML, so it does not go with --json")
    if mapping:
        print_mapping(tapes, configure(config, tape, series), tape)
    else:
        reading.inspect(tapes, configure(config, tape, series), tape, json=json)
