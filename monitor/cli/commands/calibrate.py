"""`effmon calibrate`."""

from monitor.cli.flags import PREPARE, ConfigFile, command


@command(PREPARE, {"Let the daemon start without waiting": "calibrate -c config.toml"})
def main(config: ConfigFile = None) -> None:
    """Simulate a configuration's nulls and thresholds now."""
    from monitor.cli.configured import load, or_usual
    from monitor.core.cache import cache_dir
    from monitor.core.terminal import printable, start_logging
    from monitor.runtime.settings import prepare

    start_logging()
    for group in prepare(load(or_usual(config), with_source=False), announce=False).groups:
        for family in group.families:
            print(printable(group.describe(family)))
    print(f"The nulls are cached in {cache_dir()}")
