"""`effmon check`."""

from typer import Exit

from monitor.cli.flags import STUDY, ConfigFile, Json, Paths, command, configure
from monitor.cli.series_flags import SeriesFlags
from monitor.cli.tape_flags import TapeFlags


@command(STUDY, {"Keep a bad file out of a backtest": "check bars.csv --calendar XNYS"})
def main(tapes: Paths, config: ConfigFile = None, json: Json = False, *, tape: TapeFlags, series: SeriesFlags) -> None:
    """List the faults in tapes, and exit with 3 if there is one."""
    from monitor.cli.check import check

    if check(tapes, configure(config, tape, series), tape, json=json):
        raise Exit(3)
