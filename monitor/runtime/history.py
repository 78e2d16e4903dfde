"""`[state] history`: the tapes that warm symbols before their first live ticks."""

import glob
import logging
from collections import defaultdict

import numpy as np

from monitor.config import Config
from monitor.core.arrays import Records
from monitor.core.errors import ConfigError, InputError
from monitor.ticks import by_symbol
from monitor.ticks.times import NO_TIME

log = logging.getLogger(__name__)


def read_history(config: Config, *, needed: bool = True) -> dict[str, Records]:
    """Reads each symbol's ticks, oldest first. Raises ConfigError, or only warns if the files are not `needed`."""

    def complain(cause: object) -> None:
        if needed:
            raise ConfigError(f"state.history: {cause}") from None
        log.warning("state.history: %s; symbols that are not in the stored state will start without it", cause)

    paths: dict[str, None] = {}
    for pattern in config.state.history:
        if not (found := sorted(glob.glob(pattern, recursive=True))):
            complain(f"no file matches {pattern}")
        paths |= dict.fromkeys(found)
    if not paths:
        return {}
    try:
        history = _read(list(paths), config)
    except (InputError, OSError) as error:
        complain(error)
        return {}
    log.info("history: %s ticks of %d symbols", f"{sum(map(len, history.values())):,}", len(history))
    return history


def _read(paths: list[str], config: Config) -> dict[str, Records]:
    from monitor.tapes.grouped import read_grouped  # polars would add to the memory of every daemon
    from monitor.tapes.options import TapeOptions

    parts: dict[str, list[Records]] = defaultdict(list)
    with read_grouped(paths, config, TapeOptions()) as tapes:
        for warning in tapes.warnings():
            log.warning("history: %s", warning)
        for ticks in tapes.batches():
            for code, rows in by_symbol(ticks.rows):
                own = rows.copy()
                own["symbol"] = own["cause"] = 0  # so that it is the same whatever else the files hold
                parts[ticks.symbols[code]].append(own)
    history = {name: np.concatenate(own) for name, own in parts.items()}
    if untimed := [name for name, rows in history.items() if rows["time"][0] == NO_TIME]:
        log.warning("history: %s has no times, so an overlap with the live feed would count twice", untimed[0])
    return history
