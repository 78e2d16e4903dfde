"""`effmon run`."""

from monitor.cli.flags import WATCH, ConfigFile, command


@command(WATCH, {"Watch the feed that a file describes": "run -c config.toml"})
def main(config: ConfigFile = None) -> None:
    """Watch a live feed.

    The daemon reads ./config.toml, if there is one, unless -c names another file.
    """
    import asyncio

    from monitor import runtime
    from monitor.cli.configured import load, or_usual
    from monitor.core.terminal import start_logging

    start_logging(timestamps=True, limited=True)
    path = or_usual(config)  # once, so that a reload cannot fall back on the defaults
    file = runtime.Reloadable(path, lambda: load(path, with_source=False))
    asyncio.run(runtime.run(load(path, with_source=True), file))
