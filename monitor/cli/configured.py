"""The commands that take only a configuration: run and calibrate."""

import logging
from pathlib import Path

from monitor.config import Config, load_config
from monitor.core.cache import cache_dir
from monitor.core.terminal import printable, start_logging
from monitor.engine.plan import cautions

log = logging.getLogger(__name__)

_USUAL_PATH = Path("config.toml")


def or_usual(path: Path | None) -> Path | None:
    return path or (_USUAL_PATH if _USUAL_PATH.exists() else None)


def load(path: Path | None, *, with_source: bool) -> Config:
    config = load_config(path)
    for caution in cautions(config):
        log.warning("%s", caution)
    if with_source:
        from monitor.report.access import Access
        from monitor.runtime.settings import check_source

        check_source(config)
        Access(config.metrics)
    return config


def run(path: Path | None) -> None:
    start_logging(timestamps=True, limited=True)
    path = or_usual(path)  # once, so that a reload cannot fall back on the defaults
    config = load(path, with_source=True)

    import asyncio

    from monitor import runtime

    asyncio.run(runtime.run(config, runtime.Reloadable(path, lambda: load(path, with_source=False))))


def calibrate(path: Path | None) -> None:
    from monitor.runtime.preparation import prepare

    start_logging()
    for group in prepare(load(or_usual(path), with_source=False), announce=False).groups:
        for family in group.families:
            print(printable(group.describe(family)))
    print(f"The nulls are cached in {cache_dir()}")
