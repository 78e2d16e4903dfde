"""Opens paths or a frame as `Tapes`, reading each symbol as its group in the configuration says."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import numpy as np
import polars as pl

from monitor.config import Config, group_settings
from monitor.tapes import Tapes, spool
from monitor.tapes.files.containers import open_files
from monitor.tapes.naming import name_streams
from monitor.tapes.options import TapeOptions
from monitor.tapes.tape import Tape
from monitor.ticks.symbols import normal_symbol


@contextmanager
def read_grouped(
    source: Sequence[str] | pl.DataFrame, config: Config, options: TapeOptions, name: str = "frame"
) -> Iterator[Tapes]:
    """Reads paths, or a frame called `name`. The configuration replaces `options.series` and `options.source`."""
    symbols, groups = tuple(map(normal_symbol, options.symbols)), group_settings(config)[:-1]
    options = replace(options, symbols=symbols, series=config.series, source=config.source, groups=groups)
    with ExitStack() as cleanup:
        with np.errstate(all="ignore"):
            if isinstance(source, pl.DataFrame):
                tapes = [Tape(source, name, options, spool.Storage(cleanup, math.inf))]
            else:
                storage, files = spool.Storage(cleanup, spool.IN_MEMORY), open_files(source, options)
                cleanup.callback(files.close)
                tapes = [Tape(file, file.name, options, storage) for file in files]
            name_streams(tapes, options, finds_peers=not (config.instruments or groups))
        yield Tapes(tapes, options, lists_peers=bool(config.instruments))
