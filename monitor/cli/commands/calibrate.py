"""`effmon calibrate`."""

from monitor.cli.flags import PREPARE, ConfigFile, command


@command(PREPARE, {"Let the daemon start without waiting": "calibrate -c config.toml"})
def main(config: ConfigFile = None) -> None:
    """Simulate a configuration's nulls and thresholds now."""
    from monitor.cli import configured

    configured.calibrate(config)
