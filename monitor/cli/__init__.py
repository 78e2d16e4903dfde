"""The command line. Commands import what they need when they run, so that --help is quick."""

import gc
import io
import os
import signal
import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

if sys.argv[1:2] == ["run"]:  # a reload may be asked for at once, and waits until the daemon can hear of it
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP})

import typer

from monitor import __version__
from monitor.cli.flags import ConfigFile, flag_groups
from monitor.cli.help_pages import Command, Commands
from monitor.cli.series_flags import SeriesFlags
from monitor.cli.tape_flags import TapeFlags
from monitor.cli.tune import tune_command
from monitor.core.allocator import share_freed_memory
from monitor.core.errors import ConfigError, EffmonError, InputError
from monitor.core.families import FAMILIES

if TYPE_CHECKING:
    from monitor.config import Config

app = typer.Typer(
    cls=Commands,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)

Paths = Annotated[
    list[str],
    typer.Argument(
        metavar="TAPE",
        help="CSV, JSON, JSON Lines, Parquet, Feather or xlsx, or a folder of them; - is standard input.",
    ),
]
Tests = Annotated[
    list[str] | None, typer.Option("--test", metavar="SPEC", help="A test, such as 'qs(m=3,d=3)'. Repeat for more.")
]
Speed = Annotated[
    float | None, typer.Option(min=1e-6, metavar="X", help="Play X times as fast as the tape's own times.")
]
Listen = Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Where to serve metrics and the page.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Null = Annotated[Literal["exact", "asymptotic"] | None, typer.Option(help="The null distribution (default: exact).")]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"effmon {__version__}")
        raise typer.Exit


def _configure(path: Path | None, tape: TapeFlags, series: SeriesFlags, **others: Any) -> "Config":
    from monitor.api.playback.settings import configure
    from monitor.core.terminal import start_logging

    start_logging()
    return configure(path, asdict(series) | {"input": tape.input} | others)


@app.callback()
def effmon(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """A streaming monitor of market efficiency."""


@app.command("demo", cls=Command)
def demo_command(
    duration: Annotated[
        float | None, typer.Option(min=0, metavar="SECONDS", help="Stop after feeding for this long.")
    ] = None,
    listen: Listen = None,
) -> None:
    """Run a broker, sample feeds and the daemon together."""
    from monitor.cli import demo

    demo.run(duration, listen)


@app.command("run", cls=Command)
def run_command(config: ConfigFile = None) -> None:
    """Watch a live feed.

    The daemon reads ./config.toml, if there is one, unless -c names another file.
    """
    from monitor.cli import configured

    configured.run(config)


@app.command("replay", cls=Command)
@flag_groups
def replay_command(
    tapes: Paths,
    config: ConfigFile = None,
    window: Annotated[int | None, typer.Option(metavar="N", help="Returns in the window (default: 1000).")] = None,
    hop: Annotated[int | None, typer.Option(metavar="N", help="Returns between evaluations (default: 50).")] = None,
    tests: Tests = None,
    null: Null = None,
    false_alarm_every: Annotated[
        int | None, typer.Option(metavar="N", help="IID returns between false alerts.")
    ] = None,
    families: Annotated[
        str | None, typer.Option(metavar="A,B", help=f"Which alerts run: {', '.join(FAMILIES)}.")
    ] = None,
    fee: Annotated[str | None, typer.Option(metavar="COST", help="For tradable, each way (default: 1bp).")] = None,
    no_alerts: Annotated[bool, typer.Option("--no-alerts", help="Give results only.")] = False,
    no_results: Annotated[bool, typer.Option("--no-results", help="With jsonl, give alerts only.")] = False,
    format: Annotated[
        Literal["table", "jsonl", "csv"], typer.Option(help="A summary, every event, or a table of the results.")
    ] = "table",
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a self-contained report.")] = None,
    serve: Annotated[bool, typer.Option("--serve", help="Serve metrics and the page until interrupted.")] = False,
    listen: Listen = None,
    speed: Speed = None,
    *,
    tape: TapeFlags,
    series: SeriesFlags,
) -> None:
    """Find the episodes in tapes, as the daemon would have."""
    from monitor.api.playback.settings import tape_options
    from monitor.cli import replay

    windows = {"window": window, "hop": hop, "tests": tests or None, "null": null}
    alerts = {"false_alarm_every": false_alarm_every, "families": families, "fee": fee, "no_alerts": no_alerts}
    loaded = _configure(config, tape, series, **windows, **alerts, listen=listen)
    options = tape_options(loaded, asdict(tape))
    replay.run(tapes, loaded, options, format=format, report=report, serve=serve, speed=speed, no_results=no_results)


@app.command("test", cls=Command)
@flag_groups
def test_command(
    tapes: Paths,
    config: ConfigFile = None,
    tests: Tests = None,
    null: Annotated[
        Literal["exact", "quick", "asymptotic", "wild"] | None,
        typer.Option(
            help="The null distribution (default: exact). quick shuffles nothing; wild allows for changing volatility."
        ),
    ] = None,
    residuals: Annotated[Literal["arma-garch"] | None, typer.Option(help="Test a fitted model's residuals.")] = None,
    bars: Annotated[str | None, typer.Option(metavar="A,B", help="Test each size of bar, such as 1m,5m.")] = None,
    by: Annotated[
        Literal["year", "quarter", "month", "week", "day"] | None, typer.Option(help="Test each period.")
    ] = None,
    format: Annotated[
        Literal["table", "csv", "markdown", "latex"] | None,
        typer.Option(help="One table that ranks the symbols; csv has a row for each test."),
    ] = None,
    json: Json = False,
    *,
    tape: TapeFlags,
    series: SeriesFlags,
) -> None:
    """Test the whole sample, and say in words what was found."""
    from monitor.api.playback.settings import with_bars
    from monitor.cli import whole

    if json and format:
        raise ConfigError("give --json or --format, not both")
    sizes = [] if bars is None else [bar.strip() for bar in bars.split(",")]
    whole.run(
        tapes,
        with_bars(_configure(config, tape, series), sizes, series.bar is not None),
        tape,
        tests=tests,
        null=null or "exact",
        residuals=bool(residuals),
        bars=sizes,
        by=by,
        format="json" if json else format or ("table" if sizes or by else None),
    )


@app.command("inspect", cls=Command)
@flag_groups
def inspect_command(
    tapes: Paths,
    config: ConfigFile = None,
    json: Json = False,
    mapping: Annotated[bool, typer.Option("--mapping", help="Print the TOML that reads these messages live.")] = False,
    *,
    tape: TapeFlags,
    series: SeriesFlags,
) -> None:
    """Show how tapes are read."""
    from monitor.cli import reading
    from monitor.cli.mapping import print_mapping

    if mapping and json:
        raise ConfigError("--mapping prints TOML, so it does not go with --json")
    if mapping:
        print_mapping(tapes, _configure(config, tape, series), tape)
    else:
        reading.inspect(tapes, _configure(config, tape, series), tape, json=json)


@app.command("publish", cls=Command)
@flag_groups
def publish_command(
    tapes: Paths,
    url: Annotated[str | None, typer.Option(help="mqtt://HOST:PORT, mqtts://HOST:PORT or kafka://HOST:PORT.")] = None,
    config: ConfigFile = None,
    topic: Annotated[str, typer.Option(help="The Kafka topic, or what MQTT topics start with.")] = "ticks",
    batch: Annotated[
        int, typer.Option(min=1, max=2000, metavar="N", help="The most ticks of a symbol in one message.")
    ] = 100,
    speed: Speed = None,
    *,
    tape: TapeFlags,
    series: SeriesFlags,
) -> None:
    """Send tapes to a broker.

    Logins and TLS settings come from -c.
    """
    from monitor.cli import publish

    publish.run(tapes, config, tape, series, url=url, topic=topic, batch=batch, speed=speed)


app.command("tune", cls=Command)(tune_command)


@app.command("calibrate", cls=Command)
def calibrate_command(config: ConfigFile = None) -> None:
    """Simulate a configuration's nulls and thresholds now."""
    from monitor.cli import configured

    configured.calibrate(config)


@app.command("check-config", cls=Command)
def check_config_command(
    config: ConfigFile = None,
    symbols: Annotated[int, typer.Option(min=1, metavar="N", help="How many symbols to expect.")] = 100,
    rate: Annotated[float, typer.Option(min=0, metavar="R", help="Ticks a second for each symbol.")] = 1.0,
    symbol: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Show which group it falls in.")] = None,
) -> None:
    """Validate a configuration and show its false-alert rate."""
    from monitor.cli import configured

    configured.check(config, symbols, rate, symbol or [])


def _prepare_output() -> None:
    if not isinstance(out := sys.stdout, io.TextIOWrapper):
        return
    if out is sys.__stdout__ and isinstance(out.buffer, io.RawIOBase):
        # Under PYTHONUNBUFFERED, a write that a full disk cuts short would raise nothing.
        out = sys.stdout = io.TextIOWrapper(io.BufferedWriter(out.buffer), out.encoding, line_buffering=True)
    out.reconfigure(errors="backslashreplace")  # a terminal that lacks a symbol's letters


def _flush_output() -> None:
    try:
        sys.stdout.flush()
    except OSError:  # which Python would meet again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise


def main() -> None:
    gc.set_threshold(50_000)  # the default has the collector look through the libraries many times as they load
    share_freed_memory()
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")  # or its idle threads spin, on cores that have other work
    _prepare_output()
    try:
        try:
            app(prog_name="effmon")
        finally:
            gc.freeze()  # or Python would look through all the libraries' objects as it exits
            _flush_output()
    except BrokenPipeError:
        pass  # the reader, such as head, has had enough
    except (EffmonError, OSError) as error:
        from monitor.core.terminal import printable

        print(f"error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2 if isinstance(error, ConfigError | InputError) else 1)
