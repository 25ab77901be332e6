"""One sheet of an Excel workbook, as the text of a CSV file."""

from __future__ import annotations

import csv
import io
import re
import warnings
import zipfile
import zlib
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

from qplan.core.errors import InputError, LimitError, quote, require_extra, suggest
from qplan.io.tables.failed_cells import column_number, failed_cells

MAX_UNPACKED_BYTES = 500_000_000
MAX_CELLS = 20_000_000  # in the rectangle that a sheet's values span

OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"  # the first bytes of an .xls file
ZIP_ERRORS = (zipfile.BadZipFile, NotImplementedError, RuntimeError, zlib.error, EOFError)

_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]{1,3})(\d+)["'][^>]*(?<!/)>""")


def split_sheet(path: str) -> tuple[str, str | None]:
    """`plan.xlsx#Monday` names a sheet."""
    parts = re.fullmatch(r"(?is)(.+\.xls[xm])#(.+)", path)
    return (parts[1], parts[2]) if parts else (path, None)


def is_workbook(path: Path) -> bool:
    with suppress(OSError, ValueError, *ZIP_ERRORS):
        if path.is_file():
            with zipfile.ZipFile(path) as archive:
                return "xl/workbook.xml" in archive.namelist()
    return False


def sheet_as_csv(path: Path, sheet: str | None, with_errors: bool = False) -> str:
    """The sheet as CSV with one line for each row, so that line numbers in messages are row numbers.

    A cell whose formula failed is empty, unless `with_errors`, which takes a second and slower reading.
    """
    require_extra("python_calamine", "full", "reading a workbook")
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        _check_size(path)
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book, warnings.catch_warnings():
            # Merged ranges are not used, and the older versions have no argument with which to say so.
            warnings.filterwarnings("ignore", ".*load_merged_cells", DeprecationWarning)
            sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
            names = [each.name for each in sheets if sheet or each.visible == SheetVisibleEnum.Visible]
            filled = [name for name in names if sheet or book.get_sheet_by_name(name).height]
            name = _chosen(filled, sheet, path.name)
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        if with_errors:
            for row, column, failure in failed_cells(path, name):
                if row < len(rows) and column < len(rows[row]):
                    rows[row][column] = failure
    except (CalamineError, OSError, OverflowError, ParseError, LookupError, *ZIP_ERRORS) as error:
        raise InputError(f"cannot be read as a workbook: {error}") from None
    first = min((index for row in rows for index, cell in enumerate(row) if cell != ""), default=0)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([_as_text(cell) for cell in row[first:]] for row in rows)
    return text.getvalue()


def _chosen(names: list[str], wanted: str | None, file: str) -> str:
    if wanted is not None:
        if found := [name for name in names if name.strip().lower() == wanted.strip().lower()]:
            return found[0]
        raise InputError(f"the workbook has no sheet {quote(wanted)}", suggest(wanted, names))
    if len(names) > 1:
        raise InputError(
            f"the workbook has several sheets: {', '.join(names)}", f"name one, as in {file}#{names[0]}"
        )
    if not names:
        raise InputError("the workbook is empty")
    return names[0]


def _check_size(path: Path) -> None:
    """The reader holds a sheet as one rectangle, so a single far cell could fill the memory.

    So could the entities of a DOCTYPE, which no spreadsheet writes.
    """
    workaround = "save the part that matters as CSV"
    with zipfile.ZipFile(path) as archive:
        if sum(each.file_size for each in archive.infolist()) > MAX_UNPACKED_BYTES:
            message = f"the workbook unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB"
            raise LimitError(message, workaround)
        for member in archive.infolist():
            rows, column, carried = 0, b"A", b""
            with archive.open(member) as stream:  # reading it through also checks the size that it claims
                while chunk := stream.read(1 << 20):
                    if member.filename.endswith((".xml", ".rels")) and b"<!DOCTYPE" in carried + chunk:
                        raise InputError("XML with a DOCTYPE is not read", "save the workbook again")
                    cells = _FILLED_CELL.findall(carried + chunk)
                    rows = max([rows, *(int(row[:12]) for _, row in cells)])
                    column = max([column, *(each for each, _ in cells)], key=lambda each: (len(each), each))
                    carried = chunk[-500:]
            if rows * column_number(column.decode()) > MAX_CELLS:
                raise LimitError(f"a sheet spans more than the limit of {MAX_CELLS:,} cells", workaround)


def _as_text(cell: Any) -> str:
    """A cell as text. Times are rounded to the millisecond, since Excel stores them as inexact days."""
    match cell:
        case float():
            return f"{cell:.15g}" if abs(cell) < 1e15 else f"{cell:.0f}"
        case datetime():
            return (cell + timedelta(microseconds=500)).isoformat(" ", "milliseconds").removesuffix(".000")
        case time():
            return _as_text(datetime.combine(date.min, cell))[11:]
        case date():
            return f"{cell.isoformat()} 00:00:00"
        case timedelta():
            minutes, seconds = divmod(round(cell.total_seconds(), 3), 60)
            return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")
    return " ".join(str(cell).splitlines())
