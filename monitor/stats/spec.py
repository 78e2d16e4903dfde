"""Test specs such as `qs(m=3,d=3)`. They are parsed, never evaluated."""

import ast
from typing import Any, NamedTuple

import msgspec

from monitor.config.error_messages import explain_invalid
from monitor.core.errors import ConfigError, nearest
from monitor.stats import TESTS, load_test
from monitor.stats.base import Test

_LONGEST = 500
_TOML_BOOLEANS = {"true": True, "false": False}


class Spec(NamedTuple):
    """A test, and the arguments that its label shows: those given, and any chosen for it."""

    test: Test
    shown: frozenset[str]

    def for_size(self, n: int) -> "Spec":
        test = self.test.for_size(n)
        chosen = {name for name in test.__struct_fields__ if getattr(test, name) != getattr(self.test, name)}
        return Spec(test, self.shown | chosen)

    @property
    def label(self) -> str:
        names = [name for name in self.test.__struct_fields__ if name in self.shown]
        arguments = ",".join(f"{name}={_spell(getattr(self.test, name))}" for name in names)
        return f"{self.test.name}({arguments})" if arguments else self.test.name


def _spell(value: object) -> str:
    return msgspec.json.encode(value).decode() if isinstance(value, str | tuple) else repr(value)


def parse_spec(text: str) -> Spec:
    name, positional, named = _split(text)
    if name not in TESTS:
        raise ConfigError(f"unknown test {name!r}; {nearest(name, TESTS)}")
    fields = (kind := load_test(name)).__struct_fields__
    for argument in named:
        if argument not in fields:
            raise ConfigError(f"{text}: {name} has no argument {argument!r}; {nearest(argument, fields)}")
    if len(positional) > len(fields) or any(field in named for field in fields[: len(positional)]):
        raise ConfigError(f"{text}: too many arguments; {name} takes {', '.join(fields) or 'none'}")
    arguments = dict(zip(fields, positional, strict=False)) | named
    try:
        return Spec(msgspec.convert(arguments, kind), frozenset(arguments))
    except msgspec.ValidationError as error:
        raise ConfigError(f"{text}: {explain_invalid(error, kind)}") from None


def _split(text: str) -> tuple[str, list[Any], dict[str, Any]]:
    def literal(node: ast.expr) -> Any:
        if isinstance(node, ast.Name):  # a shell strips quotes, so wright(kind=r1) is meant as text
            return _TOML_BOOLEANS.get(node.id, node.id)
        return ast.literal_eval(node)

    try:
        if not isinstance(text, str) or len(text) > _LONGEST:
            raise ValueError
        match ast.parse(text.strip(), mode="eval").body:
            case ast.Name(name):
                return name.lower(), [], {}
            case ast.Call(ast.Name(name), args, keywords):
                return (name.lower(), [literal(a) for a in args], {str(k.arg): literal(k.value) for k in keywords})
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        pass
    raise ConfigError(f"cannot read the test {str(text)[:80]!r}; write it like qs(m=3,d=3), with plain values")
