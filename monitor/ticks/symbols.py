"""Normalises and checks the names of symbols."""

import unicodedata

from monitor.ticks import LONGEST_SYMBOL


def normal_symbol(name: str) -> str:
    """Strips a name and composes its letters, so that spellings which differ only so are one symbol."""
    return unicodedata.normalize("NFC", name.strip())


def is_symbol(name: str) -> bool:
    """Whether a normal name can be stored and exported. Half of a surrogate pair cannot."""
    return 0 < len(name) <= LONGEST_SYMBOL and (name.isascii() or name.encode(errors="replace").decode() == name)
