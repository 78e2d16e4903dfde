"""Rewords the errors of tomllib and msgspec, to name the cause, the key and the choices. None quotes a value."""

import re
import tomllib
import unicodedata
from collections.abc import Mapping
from typing import Any

import msgspec
from msgspec import inspect

from monitor.core.errors import ConfigError, nearest

_CONDITIONS = 'each path takes a value, a list of values or { not = ... }; one with dots needs quotes, as in "data.e"'
# A string or a comment, or else one of the odd spaces that come with text from a web page.
_TEXT_OR_SPACE = re.compile(r"""(("{3}|")(?:\\.|.)*?(?:\2|\Z)|('{3}|').*?(?:\3|\Z)|#[^\n]*)|[^\S\n]|\u200b""", re.S)
_KINDS = {
    inspect.BoolType: "true or false",
    inspect.IntType: "a whole number",
    inspect.FloatType: "a number",
    inspect.StrType: "text in quotes",
    inspect.CollectionType: "a list in square brackets",
    inspect.DictType | inspect.StructType: "a table",
}


def parse_toml(text: str) -> dict[str, Any]:
    """Parses TOML, in which any kind of space may stand between the words."""
    try:
        return tomllib.loads(text := _TEXT_OR_SPACE.sub(lambda found: found[1] or " ", text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ConfigError(f"not valid TOML: {error}{_likely_cause(text, str(error))}") from None


def _likely_cause(text: str, problem: str) -> str:
    place = re.search(r"at line (\d+), column (\d+)", problem)
    rest = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :] if place else ""
    if rest.startswith("```"):
        return "; delete that line, which is Markdown's code fence"
    if not rest[:1].isascii():
        return f"; type the plain character in place of the {unicodedata.name(rest[0], 'character').lower()} there"
    if "'\\'" in problem or "hex value" in problem:
        return "; put text that has backslashes in single quotes"
    if problem.startswith("Invalid value"):
        return "; a value is text in quotes, a number, true or false in lower case, or a list"
    if problem.startswith("Expected newline"):
        return "; a number has a decimal point and no commas, and one with a unit needs quotes"
    return ""


def _choices(kind: inspect.Type) -> list[str]:
    if isinstance(kind, inspect.UnionType):
        return [choice for each in kind.types for choice in _choices(each)]
    if isinstance(kind, inspect.LiteralType):
        return list(map(repr, kind.values))
    return [words for own, words in _KINDS.items() if isinstance(kind, own)]


def explain_invalid(error: msgspec.ValidationError, root: type) -> str:
    """Says which key of a table of the type `root` is wrong, and what it takes."""
    problem, _, path = str(error).partition(" - at `$")
    path = path.strip("`.")
    if "filter[...]" in path:  # msgspec does not say under which key
        return f"{path.partition('[...]')[0]}: {_CONDITIONS}"
    kind = _type_at(inspect.type_info(root), path)
    if (unknown := re.match(r"Object contains unknown field `(.*)`", problem, re.S)) and isinstance(
        kind, inspect.StructType
    ):
        key = f"{path}.{unknown[1]}".lstrip(".")
        return f"unknown key {key!r}; {_where_it_belongs(unknown[1], kind, root)}"
    if problem.startswith("Expected `array`, got `object`"):
        problem = f"write it as [[{path}]], since there can be several"
    elif isinstance(kind, inspect.LiteralType):
        problem = f"must be one of {', '.join(_choices(kind))}"
    elif re.match(r"Invalid enum|Expected `.*`, got", problem) and (wanted := " or ".join(_choices(kind))):
        bare = re.search("a (whole )?number|true or false", wanted)
        is_text = problem.startswith("Invalid") or problem.endswith("`str`")
        problem = f"must be {wanted}" + (f"; write {bare[0]} without quotes" if bare and is_text else "")
    problem = problem.replace("`", "").replace("Expected", "expected").replace("object", "a table")
    return f"{path}: {problem}" if path else problem


def name_setting(message: str, names: Mapping[tuple[str, str], str]) -> str:
    """Rewords a message about a section's key, to name the flag or keyword that set it."""
    found = re.match(r"(in the group .*?: )?(\w+)(?:\[\d+\])?(?:\.|: )(\w+)(?:\[\d+\])?", message)
    if not found:
        return message
    group, section, key = found.groups("")
    if (section, key) in names:
        return group + names[section, key] + message[found.end() :]
    # A key that is at odds with another, which the message names by itself.
    others = [name for (own, other), name in names.items() if own == section and re.search(rf"\b{other}\b", message)]
    return f"{others[0]}: {message}" if others else message


def _where_it_belongs(key: str, table: inspect.StructType, root: type) -> str:
    for section in getattr(inspect.type_info(root), "fields", ()):
        kind = _type_at(section.type, "[0]")
        if isinstance(kind, inspect.StructType) and any(field.name == key for field in kind.fields):
            return f"it belongs under [{section.name}]"
    return nearest(key, [field.name for field in table.fields])


def _type_at(kind: inspect.Type, path: str) -> inspect.Type:
    for step in re.findall(r"\[[\d.]+\]|\w+", path):
        if isinstance(kind, inspect.UnionType):  # the path goes on into its table or list
            holders = inspect.StructType | inspect.CollectionType | inspect.DictType
            kind = next((each for each in kind.types if isinstance(each, holders)), kind)
        if isinstance(kind, inspect.StructType):
            kind = next((field.type for field in kind.fields if field.name == step), kind)
        elif isinstance(kind, inspect.CollectionType):
            kind = kind.item_type
        elif isinstance(kind, inspect.DictType):
            kind = kind.value_type
    return kind
