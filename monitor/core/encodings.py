"""Finds the encoding of a text file."""

import re

_WIDE = ("utf-16", "utf-16-le", "utf-16-be", "utf-32")
_OF_SPREADSHEETS = ("utf-8", "utf-8-sig", "cp1252", "cp1251", "cp932", "cp949", "gb18030", "big5")


def detect_encoding(data: bytes) -> str:
    start = data[:4096]
    is_wide = start[:2] in (b"\xff\xfe", b"\xfe\xff") or (0 in start[:4] and 0.2 < start.count(0) / len(start) < 0.8)
    if data.isascii() and not is_wide:
        return "utf-8"
    import chardet  # slow to import, and seldom needed

    # Columns of digits drown the few letters that tell code pages apart, so chardet is shown only those cells.
    cells = list(dict.fromkeys(cell for cell in re.split(rb"(?<=[,;\t\n])", data) if not cell.isascii()))
    sample, choices = (start, _WIDE) if is_wide else (b"".join(cells[:500]).lstrip(b"\xff\xfe"), _OF_SPREADSHEETS)
    found = chardet.detect(sample, include_encodings=choices, no_match_encoding=choices[0])
    return (found["encoding"] or "utf-8").lower()
