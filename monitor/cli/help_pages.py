"""What --help prints: commands and flags under headings, and then examples. It is plain text, since rich is slow."""

from collections import Counter
from dataclasses import fields
from typing import Any

from typer.core import TyperCommand, TyperGroup

from monitor.cli.series_flags import SeriesFlags
from monitor.cli.tape_flags import TapeFlags
from monitor.core.errors import ConfigError

_COMMANDS = {
    "Study tapes": ("test", "replay", "inspect"),
    "Watch a feed": ("demo", "run", "publish"),
    "Prepare a configuration": ("check-config", "tune", "calibrate"),
}

# By the names of the commands' parameters. Any other is under "Options".
_FLAGS = {
    "Tests": ("window", "hop", "tests", "null", "residuals", "bars", "by"),
    "Alerts": ("families", "fee", "false_alarm_every", "no_alerts"),
    "Output": ("format", "json", "mapping", "no_results", "report", "serve", "listen", "speed"),
    "From ticks to returns": tuple(field.name for field in fields(SeriesFlags)),
    "Reading a tape (seldom needed; effmon inspect shows what was guessed)": tuple(
        field.name for field in fields(TapeFlags)
    ),
}

EXAMPLES = {
    "effmon": {
        "Is this series predictable?": "test prices.csv",
        "When was it?": "replay prices.csv --report report.html",
        "See it work on sample feeds": "demo",
        "A command's flags": "replay --help",
    },
    "test": {
        "The usual tests, with a verdict": "test prices.csv",
        "One test on one year": "test prices.csv --test 'qs(m=3,d=3)' --start 2024 --end 2024",
        "Which symbol is least efficient, at each size of bar?": "test prices.csv --bars 1m,5m --format markdown",
    },
    "replay": {
        "A summary, and a report with charts": "replay prices.csv --report report.html",
        "Could one-minute bars have been traded?": "replay trades.parquet --bar 1m --families tradable --fee 2bp",
        "P-values for a spreadsheet": "replay prices.csv --window 250 --hop 20 --format csv > results.csv",
    },
    "inspect": {
        "What was read, and how": "inspect prices.csv",
        "Put a wrong guess right": "inspect prices.csv --price-column Close --day-first",
    },
    "demo": {"Open the page that it names; stops after a minute": "demo --duration 60"},
    "run": {"Watch the feed that a file describes": "run -c config.toml"},
    "publish": {"An hour of the tape each minute": "publish prices.csv --url mqtt://localhost:1883 --speed 60"},
    "check-config": {"False alerts to expect from 500 symbols": "check-config -c config.toml --symbols 500 --rate 1"},
    "tune": {"Settings for two pages a day": "tune week.parquet -c config.toml --symbols 200 --pages-a-day 2"},
    "calibrate": {"Let the daemon start without waiting": "calibrate -c config.toml"},
}


def _write_sections(formatter: Any, sections: dict[str, list[tuple[str, str]]]) -> None:
    for heading, rows in sections.items():
        if rows:
            with formatter.section(heading):
                formatter.write_dl(rows)


def _write_examples(formatter: Any, name: str) -> None:
    with formatter.section("Examples"):
        for purpose, line in EXAMPLES[name].items():
            formatter.write(f"  # {purpose}\n  effmon {line}\n")


class Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Left to itself, the parser keeps a repeated flag's last value, and drops the others in silence."""
        _, _, given = self.make_parser(ctx).parse_args(list(args))
        for flag, count in Counter[Any](given).items():
            is_harmless = flag.multiple or (getattr(flag, "is_flag", False) and not flag.secondary_opts)
            if count > 1 and not is_harmless:
                hint = "; to compare sizes, use --bars 1m,5m" if flag.name == "bar" and self.name == "test" else ""
                raise ConfigError(f"{'/'.join(flag.opts + flag.secondary_opts)} can be given only once{hint}")
        return super().parse_args(ctx, args)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        records = {each: record for each in self.get_params(ctx) if (record := each.get_help_record(ctx))}
        # A short list needs no headings.
        headings = {name: heading for heading, own in _FLAGS.items() for name in own} if len(records) > 8 else {}
        sections: dict[str, list[tuple[str, str]]] = {heading: [] for heading in ("Arguments", "Options", *_FLAGS)}
        for each, record in records.items():
            heading = "Arguments" if each.param_type_name == "argument" else headings.get(each.name or "", "Options")
            sections[heading].append(record)
        _write_examples(formatter, self.name or "")
        _write_sections(formatter, sections)


class Commands(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        rows = {name: (name.ljust(12), each.get_short_help_str(80)) for name, each in self.commands.items()}
        _write_sections(formatter, {heading: [rows[name] for name in own] for heading, own in _COMMANDS.items()})
        _write_examples(formatter, "effmon")
