"""Finds the tapes at a path: a file, a folder, standard input, a zip archive's members or a workbook's sheets."""

import re
import sys
import zipfile
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import polars as pl

from monitor.core.errors import InputError
from monitor.tapes.files.text import TapeFile
from monitor.tapes.files.unpacking import check_unpacked_size, unpacking
from monitor.tapes.options import TapeOptions, choose_table
from monitor.tapes.spool import scratch_copy

MOST_CELLS = 20_000_000
_NOT_TAPES = re.compile(r"(^|/)(\.|__MACOSX|read_?me|licen[cs]e)|\.(md|pdf|html?)$|/$", re.I)
_FEWEST_ROWS = 5  # a sheet with fewer rows of numbers, beside one with more, is a cover or a page of notes


@contextmanager
def naming_errors(name: str) -> Iterator[None]:
    """Turns whatever stops the reading of a tape into an InputError that names it."""
    try:
        yield
    except (InputError, OSError) as error:
        raise InputError(f"{name}: {getattr(error, 'strerror', None) or error}") from None
    except RecursionError:  # at a depth that depends on the version of Python, and on the step that meets it
        raise InputError(f"{name}: its values are nested too deep") from None
    except (pl.exceptions.PanicException, pl.exceptions.PolarsError) as error:
        cause = str(error).partition("\n")[0].rpartition("specification: ")[2][:80]
        raise InputError(f"{name}: cannot read it: it seems to be damaged or cut short ({cause})") from None


def open_files(names: Sequence[str], options: TapeOptions) -> Generator[TapeFile, None, None]:
    """Gives each tape in turn, and closes its archive or temporary copy before the next path is opened."""
    for name in names:
        paths = [name]
        if name and (folder := Path(name)).is_dir():
            found = (path for path in sorted(folder.rglob("*")) if path.is_file())
            paths = [str(path) for path in found if not _NOT_TAPES.search(path.relative_to(folder).as_posix())]
            if not paths:
                raise InputError(f"{name}: the folder holds no tape")
        for path in paths:
            with ExitStack() as cleanup:
                with naming_errors(path):
                    files = _files_in(path, options, cleanup)
                yield from files


def _files_in(name: str, options: TapeOptions, cleanup: ExitStack) -> list[TapeFile]:
    path = Path(name)
    if name == "-" or (path.exists() and not path.is_file() and not path.is_dir()):
        # A pipe can be read once only, and some choices need a look ahead.
        pipe = sys.stdin.buffer if name == "-" else cleanup.enter_context(path.open("rb"))
        name, path = "stdin" if name == "-" else name, scratch_copy(iter(partial(pipe.read, 1 << 20), b""), cleanup)
    files = [TapeFile(name, path, options.encoding)]
    if files[0].format == "zip" and not _is_workbook(archive := _open_archive(files[0], cleanup)):
        members = [member for member in archive.namelist() if not _NOT_TAPES.search(member)]
        if not (files := [TapeFile(f"{name}:{each}", path, options.encoding, (archive, each)) for each in members]):
            raise InputError("the archive holds no tape")
    return [
        tape for file in files for tape in (_sheets(file, options.table, cleanup) if file.format == "zip" else [file])
    ]


def _open_archive(file: TapeFile, cleanup: ExitStack) -> zipfile.ZipFile:
    source = file.whole()
    with unpacking():
        archive = cleanup.enter_context(zipfile.ZipFile(source))
    check_unpacked_size(sum(entry.file_size for entry in archive.infolist()), file.size)
    if {"xl/workbook.bin", "content.xml"} & set(archive.namelist()):
        raise InputError("it is an xlsb or OpenDocument spreadsheet; save it as xlsx or CSV first")
    if file.is_packed and not _is_workbook(archive):
        raise InputError("it has one archive inside another; unpack it first")
    return archive


def _is_workbook(archive: zipfile.ZipFile) -> bool:
    return "[Content_Types].xml" in archive.namelist()


def _extent(archive: zipfile.ZipFile, member: str) -> float:
    """Counts the cells between a sheet's corner and its furthest cell, or the texts that it claims."""
    rows, columns, texts = 0.0, 0, 0.0
    with unpacking(), archive.open(member) as stream:
        while xml := stream.read(1 << 22) + stream.readline(1 << 10):
            texts = max([texts, *map(float, re.findall(rb"""uniqueCount\s*=\s*["']\+?(\d+)""", xml))])
            places = pl.Series([xml.decode("latin-1")]).str.extract_all(r"""\sr=["'][A-Za-z]+\d+""")[0]
            rows = max(rows, places.str.extract(r"(\d+)").cast(pl.Float64).max() or 0)
            columns = max([columns, *map(_column_number, places.str.extract(r"=.([A-Za-z]+)").unique())])
    return max(rows * columns, texts)


def _column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(letters[:6].upper())))


def _sheets(file: TapeFile, wanted: str | None, cleanup: ExitStack) -> list[TapeFile]:
    """Copies each sheet out as text, since its titles, headers and cells are as free as those of any CSV."""
    import fastexcel  # slow to import, and seldom needed

    # The library lays a sheet out in full, so that one stray cell in a far corner would take all memory.
    archive = _open_archive(file, cleanup)
    if any(_extent(archive, member) > MOST_CELLS for member in archive.namelist()):
        raise InputError(f"a sheet spans more than the limit of {MOST_CELLS:,} cells; save it as CSV first")
    source = file.whole()
    sheets = {}
    try:
        book = fastexcel.read_excel(source.read_bytes() if isinstance(source, Path) else source.getvalue())
        if len(book.sheet_names) == 1 and wanted not in book.sheet_names:
            wanted = None
        for name in [book.sheet_names[choose_table(wanted, book.sheet_names)]] if wanted else book.sheet_names:
            texts, numbers = (
                book.load_sheet(name, header_row=None, skip_rows=0, dtypes=kind) for kind in ("string", "float")
            )
            if texts.height and (wanted or texts.visible == "visible"):
                sheets[name] = _as_written(texts.to_polars(), numbers.to_polars())
    except fastexcel.FastExcelError as error:
        raise InputError(f"cannot read it as a spreadsheet: {str(error).splitlines()[0]}") from None
    if not sheets:
        raise InputError("it is empty")
    numbered = pl.any_horizontal(pl.all().str.contains(r"^-?[0-9][0-9.,e-]*$")).sum()
    sheets = {name: cells for name, cells in sheets.items() if cells.select(numbered).item() >= _FEWEST_ROWS} or sheets
    tapes = []
    for name, cells in sheets.items():
        path = scratch_copy([cells.write_csv(separator="\t", include_header=False).encode()], cleanup)
        tapes.append(tape := TapeFile(f"{file.name}:{name}" if len(sheets) > 1 else file.name, path, "utf-8"))
        tape.stem, tape.sheet, tape.is_picked = name if len(sheets) > 1 else file.stem, name, bool(wanted)
    return tapes


def _as_written(texts: pl.DataFrame, numbers: pl.DataFrame) -> pl.DataFrame:
    """Mends the library's text, which rounds numbers to nine decimals and dates a clock time in 1899."""
    columns = []
    for text, number in zip(texts, numbers, strict=True):
        rounded = (text.cast(pl.Float64, strict=False) != number).fill_null(False)
        exact = number.cast(pl.String).zip_with(rounded, text)
        columns.append(exact.str.replace(r"^1899-12-3[01] ", "").str.replace_all(r"[\t\r\n]+", " "))
    return pl.DataFrame(columns)
