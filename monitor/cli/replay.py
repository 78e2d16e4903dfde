"""`effmon replay`. The engine is imported late, so that a tape that cannot be read is refused at once."""

import gc
import logging
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import astuple
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING

from monitor.api.playback.reports import check_report_path, choices_of, title_of
from monitor.cli.commands.replay import OutputFlags
from monitor.config import Config, override
from monitor.config.daemon import Metrics
from monitor.core.allocator import return_freed_memory, reuse_freed_memory
from monitor.core.errors import ConfigError
from monitor.core.events import Summary, json_lines
from monitor.core.terminal import printable, show
from monitor.core.threads import map_ahead
from monitor.jit.compiled import load_numba
from monitor.tapes.grouped import read_grouped
from monitor.tapes.options import TapeOptions

if TYPE_CHECKING:
    from monitor.engine.outcome import Outcome
    from monitor.report.status import Status

log = logging.getLogger(__name__)

_SWITCH_SECONDS = 1e-3  # by default, a thread that comes back from a kernel waits 5 ms for one that runs Python
_LONG_READ_SECONDS = 0.2


def run(paths: list[str], config: Config, options: TapeOptions, output: OutputFlags) -> None:
    """Replays tapes, and prints, reports or serves what is found."""
    no_results, format, report, serve, _, speed = astuple(output)
    if no_results and format != "jsonl":
        raise ConfigError("--no-results needs --format jsonl: a CSV has only results, and the table lists none")
    if format == "csv" and not (report or serve):  # nothing would show the alerts
        config = override(config, alerts={"enabled": False})
    if report:
        check_report_path("--report", report, paths)
    sys.setswitchinterval(_SWITCH_SECONDS)
    reuse_freed_memory(megabytes=64)
    with suppress(BrokenPipeError), ExitStack() as stack:  # as in `effmon replay ... | head`
        (loading := threading.Timer(_LONG_READ_SECONDS, _load_engine)).start()  # during a long read
        try:
            tapes = stack.enter_context(read_grouped(paths, config, options))
        finally:
            loading.cancel()
        loading.join()
        return_freed_memory()

        from monitor.api.playback.run import Playback
        from monitor.engine.plan import cautions
        from monitor.engine.rehearsal import helped_to_compile
        from monitor.report.summary import replay_summary
        from monitor.report.tables import CSV_HEADER

        notes = _warn([*cautions(config), *tapes.warnings()])
        stack.enter_context(helped_to_compile(config))
        playback = Playback(tapes, config, shown=format == "table", drawn=bool(report or serve))
        status = playback.status
        if serve:
            url = stack.enter_context(_serving(status, config.metrics))
            log.info("serving %s/metrics and the page at %s/", url, url)
            signal.signal(signal.SIGTERM, signal.default_int_handler)
            stack.enter_context(suppress(KeyboardInterrupt))
        gc.freeze()  # the collector need not look through the libraries' objects again and again

        # A report is of the whole tape, even if whoever reads the output has had enough.
        printing = suppress(BrokenPipeError) if report else nullcontext()
        with printing:
            _write(CSV_HEADER if format == "csv" else b"")
        outcomes = (outcome for _, outcome in playback.steps(speed))
        for lines in map_ahead(partial(_encode, format, no_results), outcomes, threads=not speed):
            with printing:
                _write(lines)
            status.log_notices()
        notes += _warn(list(playback.warnings()))
        with printing:
            if format == "jsonl":
                _write(json_lines([Summary(status.ticks, playback.engine.returns, dict(status.losses.dropped))]))
            elif format == "table":
                show(*replay_summary(status, tapes.symbols))
        if report:
            from monitor.report import page

            report.write_text(page.report(status, title_of(paths), choices_of(options, config) + notes), "utf-8")
            log.info("wrote %s", report)
        if serve:
            log.info("the tape has ended; still serving until Ctrl-C")
            while True:
                time.sleep(1)


def _load_engine() -> None:
    load_numba()
    import_module("monitor.api.playback.run")


def _warn(warnings: list[str]) -> list[str]:
    for warning in warnings:
        log.warning("%s", warning)
    return warnings


def _encode(format: str, no_results: bool, outcome: "Outcome") -> bytes:
    from monitor.report.tables import csv_rows, results_table

    if format == "jsonl":
        outcome.evaluations = [] if no_results else outcome.evaluations
        return json_lines(outcome.events())
    if format != "csv" or not outcome.evaluations:
        return b""
    results = results_table(outcome)
    if sys.stdout.isatty():  # which would obey a symbol's control codes
        names = results["symbol"].unique().to_list()
        results = results.with_columns(results["symbol"].replace(names, list(map(printable, names))))
    return csv_rows(results)


def _write(lines: bytes) -> None:
    sys.stdout.buffer.write(lines)
    sys.stdout.buffer.flush()


@contextmanager
def _serving(status: "Status", settings: Metrics) -> Iterator[str]:
    """Runs the server on a thread of its own, since the replay has this one."""
    import asyncio

    from monitor.report.access import Access
    from monitor.report.server import serve

    server = serve(status, settings.address, Access(settings))
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()
    try:
        yield asyncio.run_coroutine_threadsafe(server.__aenter__(), loop).result()
        asyncio.run_coroutine_threadsafe(server.__aexit__(None, None, None), loop).result()
    finally:
        loop.call_soon_threadsafe(loop.stop)
