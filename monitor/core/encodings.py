"""Finds the encoding of a text file."""

import re

_WIDE = ("utf-16", "utf-16-le", "utf-16-be", "utf-32")
_OF_SPREADSHEETS = ("utf-8", "utf-8-sig", "utf-16", "cp1252", "cp1251", "cp932", "cp949", "gb18030", "big5")


def detect_encoding(data: bytes) -> str:
    if data.isascii() and b"\0" not in data[:4]:
        return "utf-8"
    import chardet  # slow to import, and seldom needed

    # Columns of digits drown the few letters that tell code pages apart, so chardet is shown only those cells.
    cells = list(dict.fromkeys(cell for cell in re.split(rb"(?<=[,;\t\n])", data) if not cell.isascii()))
    sample, choices = (data[:4096], _WIDE) if b"\0" in data[:4] else (b"".join(cells[:500]), _OF_SPREADSHEETS)
    found = chardet.detect(sample, include_encodings=choices, no_match_encoding=choices[0])
    return (found["encoding"] or "utf-8").lower()
