"""Parses calendar dates as people write them. A tape has few distinct ones, so they are parsed one by one."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date
from itertools import pairwise

from monitor.core.errors import InputError
from monitor.tapes.names import plain

_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, len(name))
    if name[:length] != "jui"
}
_FILLER = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|(mon|diens|donners|frei|sams|sonn)tag|mittwoch"
    r"|st|nd|rd|th|of|de|at|[年月日년월일火水木金土]"
)
ERA_DATE = r"(1[01]\d|25\d\d|\D{1,4}\d{1,3})[-/.年]\d\d?[-/.月]\d\d?(?![.\d])|\d\d?[-/.]\d\d?[-/.]25\d\d"
YEAR_HINT = "write years with four digits, and not by an era such as the Buddhist or that of the Republic of China"
_EPOCH = date(1970, 1, 1).toordinal()
_THIS_YEAR = date.today().year


def parse_day(text: str, order: str) -> int | None:
    """Parses a date as days since 1970. `order` ("dmy", "mdy" or "ymd") settles only what the text leaves open."""
    if len(text) > 40:
        return None
    words = [word for word in re.findall(r"[0-9]+|[^\W\d_]+", text) if not _FILLER.fullmatch(word.lower())]
    if len(words) == 1 and len(words[0]) in (6, 8):
        words = [words[0][:4], words[0][4:6], words[0][6:] or "1"]
    if len(words) == 3 and words[1].lower() == "q" and words[2] in tuple("1234"):
        words = [words[0], str(3 * int(words[2]) - 2), "1"]
    if len(words) == 3 and words[1].lower() == "m":  # 2015M01
        del words[1]
    numbers = [word for word in words if word.isascii() and word.isdigit()]
    named = [_MONTHS.get(plain(word), 0) for word in words if word not in numbers]
    if len(words) == 2 and not named and "." in text:  # 2024.01 is a number
        return None
    if len(words) == 2 and numbers and 4 in (len(numbers[0]), len(numbers[-1])):  # a month and a year
        numbers = [*sorted(numbers, key=len, reverse=True), "1"]
    if len(named) == 1 and len(numbers) == 2:
        year, day = numbers if len(numbers[0]) == 4 else reversed(numbers)
        month = named[0]
    elif not named and len(numbers) == 3:
        parts = dict(zip("ymd" if len(numbers[0]) == 4 else order, numbers, strict=True))
        year, month, day = parts["y"], int(parts["m"]), parts["d"]
    else:
        return None
    full_year = int(year)
    if len(year) == 2:  # prices lie in the past
        full_year += 2000 if full_year + 2000 <= _THIS_YEAR + 1 else 1900
    with suppress(ValueError, OverflowError):
        return date(full_year, month, int(day)).toordinal() - _EPOCH if 1700 <= full_year < 2255 else None
    return None


def choose_order(batches: Iterable[list[str]]) -> str:
    """Chooses the order of day and month, reading on through distinct dates until only one explains them."""
    seen: dict[str, None] = {}
    for batch in batches:
        open_to_doubt = [text for text in batch if re.fullmatch(r"\D*\d\d?\W+\d\d?\W+\d+\D*", text)]
        if not open_to_doubt and not seen:
            return "ymd"
        seen |= dict.fromkeys(open_to_doubt)
        if len(orders := _likely_orders(list(seen))) == 1:
            return orders[0]
    example = next((text for text in seen if parse_day(text, "dmy") != parse_day(text, "mdy")), None)
    if example is None or re.search(r"\d\.\s*\d", example):  # nobody writes month.day.year
        return "dmy"
    readings = [f"{date.fromordinal((parse_day(example, order) or 0) + _EPOCH):%d %B %Y}" for order in ("dmy", "mdy")]
    raise InputError(f"the date {example} could be {' or '.join(readings)}; pass --day-first or --month-first")


def _likely_orders(texts: list[str]) -> list[str]:
    days = {order: [parse_day(text, order) for text in texts] for order in ("dmy", "mdy", "ymd")}
    failures = {order: parsed.count(None) for order, parsed in days.items()}
    only = {
        order: [text for text, this, that in zip(texts, days[order], days[other], strict=True) if this and that is None]
        for order, other in (("dmy", "mdy"), ("mdy", "dmy"))
    }

    def disorder(order: str) -> tuple[int, int, int]:
        """Counts the dates that fail, the steps against the run, and the days spanned."""
        valid = [day for day in days[order] if day is not None] or [0]
        steps = [b > a for a, b in pairwise(valid)]
        return failures[order], min(steps.count(True), steps.count(False)), max(valid) - min(valid)

    # With two-digit years, 24-01-15 is a date in either direction. The true one keeps the rows together.
    last = min(("dmy", "mdy"), key=failures.__getitem__)
    if disorder("ymd") < disorder(last) and disorder("ymd")[1] <= disorder(last)[1]:
        return ["ymd"]
    if min(map(len, only.values())) > len(texts) // 50:
        raise InputError(f"its dates mix day first ({only['dmy'][0]}) and month first ({only['mdy'][0]})")
    return [order for order in ("dmy", "mdy") if failures[order] == failures[last]]
