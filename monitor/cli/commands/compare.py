"""`effmon compare`."""

from monitor.cli.flags import STUDY, ConfigFile, Json, Paths, SeriesFlags, TapeFlags, command, configure


@command(STUDY, {"Which vendor leads?": "compare vendor_a.csv vendor_b.csv", "For programs": "compare all.csv --json"})
def main(tapes: Paths, config: ConfigFile = None, json: Json = False, *, tape: TapeFlags, series: SeriesFlags) -> None:
    """Measure the lag and the gap between feeds of one instrument."""
    from monitor.api.comparing import compare_tapes
    from monitor.cli.reading import open_tapes, print_json
    from monitor.core.terminal import show, table

    with open_tapes(tapes, loaded := configure(config, tape, series), tape) as opened:
        found = compare_tapes(opened, loaded)
    if json:
        return print_json(found.to_dicts())
    rows = (
        [symbol, peer, *(["", "not related"] if lag is None else [f"{lag:+z.3f}", f"{low:+z.3f} to {high:+z.3f}"])]
        + ["" if each is None else format(each, way) for each, way in zip(rest, ("z.2f", "+z.2f", ".1%"), strict=True)]
        for _, symbol, peer, lag, low, high, *rest in found.rows()
    )
    headings = ("symbol", "peer", ">lag, s", ">95% interval", ">corr.", ">gap, bp", ">uptime")
    return show(table(headings, rows), "A positive lag means that the symbol is behind its peer.")
