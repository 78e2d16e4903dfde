"""The three exceptions. Each carries a message fit to show a user as it is."""

from collections.abc import Iterable
from difflib import get_close_matches


class EffmonError(Exception):
    """Something failed while running (exit status 1)."""


class ConfigError(EffmonError, ValueError):
    """A setting, flag or test spec cannot work (exit status 2)."""


class InputError(EffmonError, ValueError):
    """The data cannot be read or tested (exit status 2)."""


def nearest(word: str, known: Iterable[str]) -> str:
    """Suggest the known name that is nearest to an unknown one, or else list them all."""
    choices = list(known)
    if close := get_close_matches(word, choices, n=1):
        return f"did you mean {close[0]!r}?"
    return f"choose from {', '.join(choices)}" if choices else "there are none"
