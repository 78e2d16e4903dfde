"""Loads the configuration for the commands that take nothing else."""

import logging
from pathlib import Path

from monitor.config import Config, load_config

log = logging.getLogger(__name__)


def or_usual(path: Path | None) -> Path | None:
    return path or next(Path().glob("config.toml"), None)


def load(path: Path | None, *, with_source: bool) -> Config:
    from monitor.engine.plan import cautions  # slow to import

    config = load_config(path)
    for caution in cautions(config):
        log.warning("%s", caution)
    if with_source:
        from monitor.report.access import Access
        from monitor.runtime.settings import check_source

        check_source(config)
        Access(config.metrics)
    return config
