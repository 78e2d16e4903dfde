"""Finds the encoding of a text file."""

import re

_SAVED_BY_SPREADSHEETS = "utf-8 utf-8-sig utf-16 utf-16-le utf-16-be utf-32 cp1252 cp1251 cp932 cp949 gb18030 big5"


def detect_encoding(data: bytes) -> str:
    # Columns of digits drown the few letters that tell code pages apart, so chardet is shown only those cells.
    cells = [] if data.isascii() else [cell for cell in re.split(rb"(?<=[,;\t\n])", data) if not cell.isascii()]
    if not (telling := data[:4096] if b"\0" in data[:4] else b"".join(list(dict.fromkeys(cells))[:500])):
        return "utf-8"
    import chardet  # slow to import, and seldom needed

    return (chardet.detect(telling, include_encodings=_SAVED_BY_SPREADSHEETS.split())["encoding"] or "utf-8").lower()
