"""Paths to the values in a message: dotted, as in `data.0.price`, or else JMESPath."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import jmespath
from jmespath.exceptions import JMESPathError

_QUERY_SIGNS = re.compile(r"""[\["'`(|&{*<>=!]|^@$""")
_INDEX = re.compile(r"-?\d{1,9}")
_FROM_THE_TOP = re.compile(r"\$(\.|(?=\[))")
_FAN_OUT = re.compile(r"\[\*?\]|(?:^|(?<=\.))\*(?=$|[.\[])")


def as_index(step: str) -> int | None:
    return int(step) if _INDEX.fullmatch(step) else None


def _steps_of(node: dict[str, Any]) -> list[str] | None:
    """Gives the keys and indices of a JMESPath expression that has nothing else. They are far faster to follow."""
    if node["type"] in ("field", "index"):
        return [str(node["value"])]
    if node["type"] not in ("subexpression", "index_expression", "identity", "current"):
        return None
    parts = [_steps_of(child) for child in node["children"]]
    return None if None in parts else [step for part in parts for step in part or ()]


class Path:
    """Finds a value in a message. A key that is spelled just like the path wins, so no key needs quoting."""

    def __init__(self, text: str) -> None:
        self.text = text
        top = _FROM_THE_TOP.match(text)
        self.from_the_top = bool(top)
        inner = text[top.end() :] if top else text
        self._inner = inner
        self._dotted = [(step, as_index(step)) for step in inner.split(".")]
        self._simple: list[tuple[str, int | None]] | None = None
        self._search: Callable[[Any], Any] | None = None
        self.steps: list[str] | None = inner.split(".")  # None for a query that computes or selects
        self.syntax_error = ""
        if _QUERY_SIGNS.search(inner):
            self._compile(inner)
        first = self.steps[0] if self.steps else inner.removeprefix("[").partition("]")[0]
        self.is_positional = as_index(first) is not None
        self.is_one_key = self.steps == [text] and not self.is_positional

    def _compile(self, query: str) -> None:
        try:
            compiled = jmespath.compile(query)
        except (JMESPathError, ValueError, RecursionError) as error:
            self.syntax_error = str(error).partition("\n")[0].partition(", for expression")[0].rstrip(":")
            return
        self.steps = _steps_of(compiled.parsed)
        if self.steps is None:
            self._search = compiled.search
        else:
            self._simple = [(step, as_index(step)) for step in self.steps]

    def find(self, item: Any) -> Any:
        """Gives the value at this path, or None."""
        if type(item) is dict:
            if self._inner in item:
                return item[self._inner]
            if self.text in item:
                return item[self.text]
        if (found := _walk(item, self._dotted)) is not None:
            return found
        if self._simple is not None:
            return _walk(item, self._simple)
        try:
            return self._search(item) if self._search else None
        except (JMESPathError, TypeError, ValueError, ArithmeticError, LookupError):  # a message of another shape
            return None


def _walk(item: Any, steps: list[tuple[str, int | None]]) -> Any:
    for key, index in steps:
        if type(item) is dict:
            item = item.get(key)
        elif type(item) is list and index is not None and -len(item) <= index < len(item):
            item = item[index]
        else:
            return None
    return item


@lru_cache(maxsize=1024)
def path_of(text: str) -> Path:
    return Path(text)


def check_path(text: str) -> None:
    """Raises ValueError. Other bad JMESPath, such as `Price (USD)`, may well be a key."""
    unbalanced = any(text.count(left) != text.count(right) for left, right in ("[]", "()", "{}"))
    if unbalanced and (error := path_of(text).syntax_error):
        raise ValueError(f"{text!r} is neither a dotted path nor JMESPath ({error})")


def levels_of(ticks: str) -> list[Path | None]:
    """Splits `books[].trades[]` into books, None, trades, where None stands for each member of an array or object.

    JMESPath would flatten the arrays too, but would lose the book, which may hold its trades' symbol.
    """
    levels: list[Path | None] = []
    for part in _FAN_OUT.split(ticks):
        levels += [path_of(part.strip(".")), None] if part.strip(".") else [None]
    levels.pop()
    is_plain = all(level is None or (level.steps is not None and not level.syntax_error) for level in levels)
    return levels if is_plain else [path_of(ticks)]
