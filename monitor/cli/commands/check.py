"""`effmon check`."""

from monitor.cli.flags import STUDY, ConfigFile, Json, Paths, SeriesFlags, TapeFlags, command, configure


@command(STUDY, {"Keep a bad file out of a backtest": "check bars.csv --calendar XNYS"})
def main(tapes: Paths, config: ConfigFile = None, json: Json = False, *, tape: TapeFlags, series: SeriesFlags) -> None:
    """List the faults in tapes, and exit with 3 if there is one."""
    from monitor.cli.check import check

    if check(tapes, configure(config, tape, series), tape, json=json):
        raise SystemExit(3)
