"""msgspec's validation errors, reworded to name the key and the choices."""

import re
from collections.abc import Mapping

import msgspec
from msgspec import inspect

from monitor.core.errors import nearest

_CONDITIONS = 'each path takes a value, a list of values or { not = ... }; one with dots needs quotes, as in "data.e"'


def explain_invalid(error: msgspec.ValidationError, root: type) -> str:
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
    if isinstance(kind, inspect.LiteralType):
        problem = f"must be one of {', '.join(map(repr, kind.values))}"
    if problem.startswith("Expected `array`, got `object`"):
        problem = f"write it as [[{path}]], since there can be several"
    problem = problem.replace("`", "").replace("Expected", "expected").replace("object", "a table")
    return f"{path}: {problem}" if path else problem


def name_setting(message: str, names: Mapping[tuple[str, str], str]) -> str:
    """A message about a section's key, with the flag or keyword that set it in the key's place."""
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
    for step in re.findall(r"\[\d+\]|\w+", path):
        if isinstance(kind, inspect.UnionType):  # a table or list that may be left out
            kind = next((each for each in kind.types if not isinstance(each, inspect.NoneType)), kind)
        if isinstance(kind, inspect.StructType):
            kind = next((field.type for field in kind.fields if field.name == step), kind)
        elif isinstance(kind, inspect.CollectionType):
            kind = kind.item_type
    return kind
