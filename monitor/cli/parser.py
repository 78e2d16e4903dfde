"""Finds the commands, and parses their flags with argparse, since typer takes a fifth of a second to load."""

import pkgutil
import sys
from argparse import SUPPRESS, Action, ArgumentError, ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Callable
from dataclasses import is_dataclass
from functools import partial
from importlib import import_module
from inspect import Parameter, getdoc, signature
from types import UnionType
from typing import Any, Literal, NoReturn, Union, cast, get_args, get_origin

from monitor import __version__
from monitor.cli import commands
from monitor.cli.flags import HEADINGS, Argument, Command, SeriesFlags, TapeFlags
from monitor.core.errors import ConfigError, nearest

NAMES = [module.name.replace("_", "-") for module in pkgutil.iter_modules(commands.__path__)]
EXAMPLES = {
    "Is this series predictable?": "test prices.csv",
    "When was it?": "replay prices.csv --report report.html",
    "See it work on sample feeds": "demo",
    "A command's flags": "replay --help",
}

# By the names of the parameters of a command that reads tapes. Any other is under "options".
_FLAG_HEADINGS: dict[str, Any] = {
    "Tests": ("window", "hop", "tests", "null", "residuals", "bars", "by", "split"),
    "Alerts": ("families", "fee", "false_alarm_every", "no_alerts"),
    "Output": ("format", "json", "mapping", "no_results", "report", "plot", "serve", "listen", "speed"),
    "From ticks to returns": SeriesFlags.__annotations__,
    "Reading a tape (seldom needed; effmon inspect shows what was guessed)": TapeFlags.__annotations__,
}


class _Parser(ArgumentParser):
    def __init__(self, usage: str, *paragraphs: str, examples: dict[str, str]) -> None:
        shown = "".join(f"\n  # {purpose}\n  effmon {line}" for purpose, line in examples.items())
        about = "\n\n".join([*paragraphs, f"Examples:{shown}"])
        layout = partial(RawDescriptionHelpFormatter, max_help_position=32)
        super().__init__("effmon", f"effmon {usage}", about, formatter_class=layout, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        raise ConfigError(f"{message.removeprefix('argument ')}; see --help")


class _Store(Action):
    """Stores a value within the limits in `const`, and refuses a second. A switch's second name means False."""

    def __call__(self, parser: ArgumentParser, found: Namespace, value: Any, option_string: str | None = None) -> None:
        value = option_string == self.option_strings[0] if self.nargs == 0 else value
        if self.dest in found and getattr(found, self.dest) != value:
            hint = "; to compare sizes, use --bars 1m,5m" * (self.dest == "bar" and " test " in str(parser.usage))
            raise ConfigError(f"{'/'.join(self.option_strings)} can be given only once{hint}")
        if self.const and value > self.const.max:
            raise ArgumentError(self, f"must be at most {self.const.max:g}")
        if self.const and not value >= self.const.min:
            raise ArgumentError(self, f"must be at least {self.const.min:g}")
        setattr(found, self.dest, value)


def declared(name: str) -> Command:
    found: Command = import_module(f"{commands.__name__}.{name.replace('-', '_')}").main
    return found


def parse(arguments: list[str]) -> Callable[[], None]:
    """Gives the call that these arguments ask for, or prints help and exits. It loads no other command."""
    if not arguments or arguments[0] not in NAMES:
        _explain(arguments)
    own = signature((command := declared(arguments[0])).run).parameters
    groups: dict[str, Any] = {name: each.annotation for name, each in own.items() if is_dataclass(each.annotation)}
    members = {name: signature(group).parameters for name, group in groups.items()}
    flags = [flag for name, each in own.items() for flag in (members[name].values() if name in groups else [each])]
    positions = [each.metavar for flag in flags if isinstance(each := get_args(flag.annotation)[1], Argument)]
    usage = " ".join([arguments[0], "[OPTIONS]", *map(str, positions)])
    parser = _Parser(usage, getdoc(command.run) or "", examples=command.examples)
    sections = [(parser.add_argument_group(heading), names) for heading, names in _FLAG_HEADINGS.items() if groups]
    added = [_add(next((part for part, names in sections if each.name in names), parser), each) for each in flags]
    read = parser.parse_known_args if "--" in arguments else parser.parse_known_intermixed_args  # which loses a --
    found, others = read(arguments[1:])
    for word in others:
        spellings = [name for action in added for name in action.option_strings]
        hint = nearest(word.partition("=")[0], spellings) if word.startswith("-") else "see --help"
        raise ConfigError(f"{arguments[0]} does not take {word!r}; {hint}")
    given = vars(found)
    for name, group in groups.items():
        given[name] = group(**{flag: given.pop(flag) for flag in members[name] if flag in given})
    return partial(command.run, **given)


def _add(parser: Any, parameter: Parameter) -> Action:
    """Adds a flag or an argument, as its annotation describes it. One that is not given is left to its default."""
    (kind, flag), default = get_args(parameter.annotation), parameter.default
    kind = get_args(kind)[0] if get_origin(kind) in (Union, UnionType) else kind
    shown = f" (default: {default})" * (default not in (None, False, Parameter.empty))
    how = {"help": (flag.help + shown).replace("%", "%%"), "metavar": flag.metavar, "default": SUPPRESS}
    if get_origin(kind) is Literal:
        how["choices"] = get_args(kind)
    elif kind in (int, float):
        how |= {"type": kind, "const": flag}
    elif get_origin(kind) is not list:
        how |= {"nargs": 0} if kind is bool else {"type": kind}
    if isinstance(flag, Argument):
        count = None if get_origin(kind) is not list else "*" if default is None else "+"
        return cast(Action, parser.add_argument(parameter.name, nargs=count, **how))
    names = flag.names or [f"--{parameter.name.replace('_', '-')}"]
    action = "append" if get_origin(kind) is list else _Store
    return cast(Action, parser.add_argument(*names, dest=parameter.name, action=action, **how))


def _explain(arguments: list[str]) -> NoReturn:
    """Prints the version or the list of commands, or says that there is no such command."""
    lists = {heading: f"{heading}:" for heading in HEADINGS}
    for name in NAMES:
        lists[declared(name).heading] += f"\n  {name:<14}{str(declared(name).run.__doc__).splitlines()[0]}"
    parser = _Parser(
        "COMMAND [OPTIONS]", "A streaming monitor of market efficiency.", *lists.values(), examples=EXAMPLES
    )
    parser.add_argument("--version", action="version", version=f"effmon {__version__}", help="Show the version.")
    for word in parser.parse_known_args(arguments[:1])[1]:
        raise ConfigError(f"there is no command {word!r}; {nearest(word, NAMES)}")
    parser.print_help(sys.stderr)
    sys.exit(2)
