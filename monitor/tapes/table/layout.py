"""Finds the table in a text file: its separator, its header, and its first row of data."""

import csv
import re
from collections import Counter
from functools import lru_cache
from itertools import islice, takewhile, zip_longest
from typing import NamedTuple

from monitor.core.errors import InputError
from monitor.tapes import names
from monitor.tapes.numbers import is_missing, is_number
from monitor.tapes.options import TapeOptions
from monitor.tapes.times.stamps import is_clock, is_stamp

MOST_COLUMNS = 10_000
SPACES = " "
BLANK_LINE = r'^[\s,;|"]*$|^# '  # blank lines, rows of empty cells and comments are not rows
_SEPARATORS = ("\t", ";", "|", ",")
_JUDGED_ROWS = 60
_JUDGED_COLUMNS = 40
_LONGEST_PREAMBLE = 200
_PLAIN_NUMBER = re.compile(r"-?[0-9]{1,20}(\.[0-9]{1,30})?")
_ISO_STAMP = re.compile(r"(19|20)\d\d-[01]\d-[0-3]\d([T ][0-2]\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d)?)?")
_UNSPLIT = re.compile(r"[;|\t,].*\d|\d.*[;|\t,]")
_RUN_TOGETHER = re.compile(r"(?<![.,\w])(?=[A-Z]*\d{6})[\dA-Z]{20}")  # more digits than any number has
_UNIT = r"[A-Z]{3}|[(\[].*[)\]]|\W*"  # over a column's name, such as USD


class Layout(NamedTuple):
    separator: str
    header: list[str] | None
    tickers: list[str] | None  # a second header row that names each column's symbol
    first_line: int  # of the data
    width: int
    fewest_fields: int  # in a row that can be trusted


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> str:
    if _PLAIN_NUMBER.fullmatch(cell):  # the commonest, kept short
        return "number"
    if _ISO_STAMP.fullmatch(cell):
        return "time"
    if is_missing(cell):
        return "missing"
    if not re.search("[0-9]", cell):
        return "text"
    return "number" if is_number(cell) else "time" if is_stamp(cell) else "text"


def join_spaced(text: str) -> str:
    """Turns space-separated text into tab-separated. A clock time stays with the date before it."""
    text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text)
    return re.sub(r'("[^"\n]*"|(?<=\d) (?=\d\d?:\d\d))|[ \t]+', lambda found: found[1] or "\t", text)


def split_line(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        line, separator = join_spaced(line), "\t"
    if separator == "\t" and "\t" not in line:  # an editor may have turned its tabs into spaces
        line = re.sub("  +", "\t", line.strip())
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:  # a cell past the library's limit, which is process-wide and not ours to raise
        return line.split(separator)


def check_width(columns: int) -> None:
    if columns > MOST_COLUMNS + 1:
        raise InputError(f"it has more than the limit of {MOST_COLUMNS:,} columns")


def _filled_lines(head: list[str]) -> list[tuple[int, str]]:
    """Numbers the lines by which a file is judged: few if the first names a time and a price, as most do."""
    named = {names.usual(cell) for cell in re.split(r"[,;|\t]", "".join(head[:1]))[:_JUDGED_COLUMNS]}
    is_plain = not named.isdisjoint(names.TIME) and not named.isdisjoint((*names.PRICE_LIKE, *names.BID))
    filled = ((number, line) for number, line in enumerate(head, 1) if line.strip(' \t,;|"'))
    if not (numbered := list(islice(filled, _JUDGED_ROWS + _LONGEST_PREAMBLE * (not is_plain)))):
        raise InputError("it is empty")
    check_width(max(map(max((line for _, line in numbered), key=len).count, _SEPARATORS)) // 2)
    return numbered


def _usual_width(rows: list[list[str]]) -> int:
    return max(Counter(map(len, rows)).items(), key=lambda item: (item[1], item[0]))[0]


def choose_separator(head: list[str], decimal: str | None) -> str:
    lines = [line for _, line in _filled_lines(head)]
    judged = [line for line in lines if re.search("[0-9]", line)][-_JUDGED_ROWS:] or lines
    header = next((line for line in reversed(lines[:_LONGEST_PREAMBLE]) if not re.search("[0-9]", line)), None)
    one_name = header and len(split_line(header, ",")) == 1 and not re.search(r"[;|\t]", header)
    if (one_name or decimal == ",") and all(map(is_number, judged)):
        return ";"  # one column, whose commas belong to its numbers

    def merit(separator: str) -> float:
        rows = [split_line(line, separator) for line in judged if separator in line]
        if sum(len(row) > 1 for row in rows) <= len(judged) / 2:
            return 0
        cells = [cell for row in rows[-20:] for cell in row[:_JUDGED_COLUMNS]]
        unsplit = [cell for cell in cells if kind_of(cell) == "text" and _UNSPLIT.search(cell[:200])]
        return round(1 - len(unsplit) / len(cells), 1) * any(kind_of(cell) in ("number", "time") for cell in cells)

    merits = {separator: merit(separator) for separator in _SEPARATORS}
    best = max(merits, key=merits.__getitem__)
    if merits[best] < 0.6 and sum(kind_of(line.strip('" ')) == "text" for line in judged) > len(judged) / 2:
        return SPACES if merit(SPACES) > merits[best] else best
    return best if merits[best] else ";"


def find_layout(head: list[str], options: TapeOptions) -> Layout:
    numbered, separator = _filled_lines(head), choose_separator(head, options.decimal)
    rows = [split_line(line, separator) for _, line in numbered]
    is_unseparated = (separator == SPACES or _usual_width(rows) == 1) and not _known_names(rows[0])
    if is_unseparated and 2 * sum(bool(_RUN_TOGETHER.search(line[:2000])) for _, line in numbered) > len(rows):
        raise InputError("its fields run together, as in records of fixed width; cut them into columns first")
    if rows[0] == ["", "0"]:  # pandas' header for a series with no name
        rows[0] = ["", "value"]
    check_width(max(map(len, rows)))
    kinds = [[kind_of(cell) for cell in row[:_JUDGED_COLUMNS]] for row in rows]
    body = [i for i, row in enumerate(kinds) if "number" in row or "time" in row][-_JUDGED_ROWS:]
    if not body:
        raise InputError("it has no rows of numbers")
    width = _usual_width([rows[i] for i in body])
    columns = zip_longest(*(kinds[i][:width] for i in body))
    typed = [i for i, own in enumerate(columns) if own.count("number") + own.count("time") > own.count("text")]

    def is_data(i: int) -> bool:
        found = [kinds[i][column] for column in typed if column < len(kinds[i])]
        return "text" not in found and len(found) - found.count("missing") >= min(2, len(typed))

    first = next((i for i in range(len(rows)) if is_data(i)), body[0])
    top = _header_row(rows[:first], kinds, width)
    header, tickers = None, None
    if top is not None:
        header, tickers = _stack_headers(rows, top, first)
        if not (tickers or options.price_column or options.bid_column):
            _check_names_are_whole(header, rows[:top])
    # A first row with a bad cell is still a row: it may be usable, and otherwise it must be counted.
    # Several rows with words where the dates belong are remarks, such as "Decimals,4".
    between = range(0 if top is None else top + 1, first)
    remarks = [i for i in between if 0 in typed and not re.search("[0-9]", rows[i][0])]
    for i in reversed(between):
        has_data = {"time", "number"} & set(kinds[i]) and rows[i] is not tickers
        is_row = has_data and not (i in remarks and len(remarks) > 1 and kinds[i][0] == "text")
        if top is None and not (is_row and len(rows[i]) == width):
            break
        first = i if is_row or numbered[i][1].count('"') % 2 else first
    uniform = sum(len(rows[i]) >= width for i in body) >= 0.8 * len(body)
    fewest = max(_filled_width(rows[i]) for i in body) if uniform else 1
    if header:
        by_position = (options.price_column or options.bid_column or "").isdecimal()
        header = _fit_header(header, [rows[i] for i in body], numbered[first][0], by_position)
    return Layout(separator, header, tickers, numbered[first][0], len(header) if header else width, min(fewest, width))


def _filled_width(row: list[str]) -> int:
    return next((i for i in range(len(row), 0, -1) if row[i - 1]), 0)


def _known_names(row: list[str]) -> int:
    return sum(names.usual(cell) in names.KNOWN for cell in row[:_JUDGED_COLUMNS])


def _header_row(preamble: list[list[str]], kinds: list[list[str]], width: int) -> int | None:
    def rank(i: int) -> tuple[bool, int, int]:
        return len(preamble[i]) >= width - 1, _known_names(preamble[i]), i

    def could_be(i: int) -> bool:
        filled = sum(map(bool, preamble[i]))
        unnamed_index = len(preamble[i]) == width and not preamble[i][0]
        wide_enough = filled >= min(2, width) or unnamed_index or _known_names(preamble[i]) == len(preamble[i])
        wordy = _known_names(preamble[i]) or kinds[i].count("text") > kinds[i].count("number")
        return "time" not in kinds[i] and bool(wordy) and wide_enough

    # Further up than this are remarks about the table, such as "Symbol,AAPL".
    candidates = [i for i in range(len(preamble)) if could_be(i)][-3:]
    while len(candidates) > 1 and _is_full_header(preamble[candidates[-1]], preamble[candidates[-2]]):
        del candidates[-2]
    is_known = any(_known_names(preamble[i][1:]) or names.usual(preamble[i][0]) in names.TIME for i in candidates)
    # Statistics offices put the series' codes over an unnamed column of dates, and rows of remarks below them.
    for i, row in enumerate(preamble if width > 1 and not is_known else ()):
        if could_be(i) and not row[0] and all(row[1:width]) and all(len(below) == len(row) for below in preamble[i:]):
            return i
    return max(candidates, key=rank, default=None)


def _is_full_header(row: list[str], above: list[str]) -> bool:
    """Whether `row` names the time and the columns itself, and does not continue the row above."""
    stacked = any(names.plain(cell) in names.PRICE_LIKE for cell in above[1:]) and len(above) == len(row)
    return names.plain(row[0]) in names.TIME and all(row[1:-1]) and any(row[1:]) and not stacked


def _stack_headers(rows: list[list[str]], top: int, first: int) -> tuple[list[str], list[str] | None]:
    """Finds the fields, and any row of tickers near them that together with them tells every column apart.

    A ticker may stand over just the first of its fields, as merged cells do.
    """
    header = list(rows[top])
    repeats = max(Counter(header[1:]).values(), default=0)
    near = [i for i in (top + 1, *range(top - 1, top - 7, -1)) if 0 <= i < first]
    for i in sorted(near, key=lambda i: names.plain(rows[i][0]) not in (*names.SYMBOL, *names.WEAK_SYMBOL)):
        row = rows[i] + [""] * (len(header) - len(rows[i]))
        for place in range(1, len(row)) if repeats > 1 else ():
            row[place] = row[place] or row[place - 1]
        is_named = names.plain(row[0]) in ("ticker", "tickers", "symbol", "symbols") and abs(i - top) == 1
        is_named &= names.plain(header[0]) not in names.DATE
        if len(row) != len(header) or not all(row[1:]):
            continue
        are_distinct = len(set(zip(header[1:], row[1:], strict=True))) == len(row) - 1 > 0
        # A row of statistics above the table has figures in it, or "tickers" that lack the repeated field.
        has_figures = any(kind_of(cell) == "time" or re.fullmatch(r"[-+]?\d+[.,]\d+%?", cell) for cell in row[1:])
        if are_distinct and (is_named or (1 < repeats == len(set(row[1:])) and not has_figures)):
            rows[i] = row
            return ["Date", *header[1:]], row
    return header, None


def _check_names_are_whole(header: list[str], above: list[list[str]]) -> None:
    """Stops if names run over several rows, so that the last does not show which column is the plain price."""

    def continues(row: list[str]) -> bool:
        """Whether a row holds parts of names. A title, or "Symbol,AAPL", fills just the first cell or two."""
        return len(row) == len(header) and (not row[0] or sum(map(bool, row)) > 2)

    upper = list(takewhile(continues, reversed(above)))[::-1]
    ranks = (*names.PRICE_LIKE, *names.WEAK_PRICE)
    rivals = [i for i, name in enumerate(header[:_JUDGED_COLUMNS]) if names.usual(name) in ranks]
    words = {i: [row[i] for row in upper if not re.fullmatch(_UNIT, row[i])] for i in rivals}
    best = min(rivals, key=lambda i: ranks.index(names.usual(header[i])), default=None)
    if best is not None and words[best] and any(own != words[best] for own in words.values()):
        choices = "; ".join(f"{i + 1}: {' '.join([*words[i], header[i]])[:60]}" for i in rivals)
        raise InputError(
            f"its header runs over several rows, and several columns could be the price ({choices}); "
            "pass --price-column with a position"
        )


def _fit_header(header: list[str], body: list[list[str]], line: int, by_position: bool) -> list[str] | None:
    """Mends a header that is one name short or long. Gives None if it fits no row, and is not needed."""
    filled = sorted(map(_filled_width, body))[len(body) // 2]
    times = [i for i, name in enumerate(header) if names.usual(name) in names.TIME]
    row, time = next(row for row in body if len(row) >= filled), times[0] if times else None
    if filled <= len(header):
        is_one_short = max(map(len, body)) == len(header) - 1 and len(times) == 2 and times[0] + 1 == times[1]
        if is_one_short and time is not None and time + 1 < len(row) and ":" in row[time] and ":" not in row[time + 1]:
            return [*header[: time + 1], *header[time + 2 :]]  # two names for one date and time
        return header
    if filled == len(header) + 1:
        if time is not None and len(times) == 1 and is_clock(row[time + 1]) and not is_clock(row[time]):
            return [*header[: time + 1], "", *header[time + 1 :]]  # one name for both
        if kind_of(row[0 if time is None else time + 1]) == "time" and (time is None or kind_of(row[time]) != "time"):
            return ["", *header]  # R leaves its column of row names unnamed
    if by_position:
        return None
    raise InputError(
        f"the rows from line {line} have {filled} fields but the header has {len(header)}; if the numbers hold commas, "
        "they need quotes or another separator; otherwise pass --time-column and --price-column with positions"
    )
