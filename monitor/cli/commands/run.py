"""`effmon run`."""

from monitor.cli.flags import WATCH, ConfigFile, command


@command(WATCH, {"Watch the feed that a file describes": "run -c config.toml"})
def main(config: ConfigFile = None) -> None:
    """Watch a live feed.

    The daemon reads ./config.toml, if there is one, unless -c names another file.
    """
    from monitor.cli import configured

    configured.run(config)
