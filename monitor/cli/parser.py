"""Find the commands, parse their flags and write --help, in plain text since rich is slow to load."""

import pkgutil
from collections import Counter
from dataclasses import fields
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from monitor import __version__
from monitor.cli import commands
from monitor.cli.flags import HEADINGS, Declared
from monitor.cli.series_flags import SeriesFlags
from monitor.cli.tape_flags import TapeFlags
from monitor.core.errors import ConfigError

NAMES = [module.name.replace("_", "-") for module in pkgutil.iter_modules(commands.__path__)]
EXAMPLES = {
    "Is this series predictable?": "test prices.csv",
    "When was it?": "replay prices.csv --report report.html",
    "See it work on sample feeds": "demo",
    "A command's flags": "replay --help",
}

# By the names of the commands' parameters. Any other is under "Options".
_FLAG_HEADINGS = {
    "Tests": ("window", "hop", "tests", "null", "residuals", "bars", "by", "split"),
    "Alerts": ("families", "fee", "false_alarm_every", "no_alerts"),
    "Output": ("format", "json", "mapping", "no_results", "report", "plot", "serve", "listen", "speed"),
    "From ticks to returns": [field.name for field in fields(SeriesFlags)],
    "Reading a tape (seldom needed; effmon inspect shows what was guessed)": [each.name for each in fields(TapeFlags)],
}


def declared(name: str) -> Declared:
    found: Declared = import_module(f"{commands.__name__}.{name.replace('-', '_')}").main
    return found


def make_app(arguments: list[str]) -> typer.Typer:
    """Make the parser of these arguments. If they begin with a command's name, no other command is loaded."""
    app = typer.Typer(
        cls=_Commands,
        callback=_effmon,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    for name in set(arguments[:1]) & set(NAMES) or NAMES:
        app.command(name, cls=_Command)(declared(name).run)
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"effmon {__version__}")
        raise typer.Exit


def _effmon(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """A streaming monitor of market efficiency."""


def _write_sections(formatter: Any, sections: dict[str, list[tuple[str, str]]]) -> None:
    for heading, rows in sections.items():
        if rows:
            with formatter.section(heading):
                formatter.write_dl(rows)


def _write_examples(formatter: Any, examples: dict[str, str]) -> None:
    with formatter.section("Examples"):
        for purpose, line in examples.items():
            formatter.write(f"  # {purpose}\n  effmon {line}\n")


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Refuse a repeated flag, of which the parser would keep the last value in silence."""
        _, _, given = self.make_parser(ctx).parse_args(list(args))
        for flag, count in Counter[Any](given).items():
            is_harmless = flag.multiple or (getattr(flag, "is_flag", False) and not flag.secondary_opts)
            if count > 1 and not is_harmless:
                hint = "; to compare sizes, use --bars 1m,5m" if flag.name == "bar" and self.name == "test" else ""
                raise ConfigError(f"{'/'.join(flag.opts + flag.secondary_opts)} can be given only once{hint}")
        return super().parse_args(ctx, args)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        records = {each: record for each in self.get_params(ctx) if (record := each.get_help_record(ctx))}
        has_many = any(each.name == "price_column" for each in records)  # as every command that reads tapes has
        headings = {name: heading for heading, own in _FLAG_HEADINGS.items() for name in own if has_many}
        sections: dict[str, list[tuple[str, str]]] = {each: [] for each in ("Arguments", "Options", *_FLAG_HEADINGS)}
        for each, record in records.items():
            heading = "Arguments" if each.param_type_name == "argument" else headings.get(each.name or "", "Options")
            sections[heading].append(record)
        _write_examples(formatter, declared(self.name or "").examples)
        _write_sections(formatter, sections)


class _Commands(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {heading: [] for heading in HEADINGS}
        for name, each in self.commands.items():
            sections[declared(name).heading].append((name.ljust(12), each.get_short_help_str(80)))
        _write_sections(formatter, sections)
        _write_examples(formatter, EXAMPLES)
