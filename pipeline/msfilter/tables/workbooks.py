"""From a workbook to rows of cells.

Calamine reads .xls and .ods. It reads .xlsx too, but there openpyxl serves better: it goes row by row, so the
limit holds before the memory is taken, and it tells an error or an uncalculated formula from an empty cell.
"""

import datetime
import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any
from xml.etree import ElementTree

from msfilter.tables.cells import Row, as_text, is_value
from msfilter.tables.frames import check_unpacked, read_by_library
from msfilter.tables.sheet import Sheet
from msfilter_core.errors import InputError, did_you_mean

LIMIT_CELLS = 5_000_000
MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_DURATION = re.compile(r"(-?)PT(\d{1,9})H(\d\d?)M(\d\d?(?:\.\d+)?)S")


class _Xlsx:
    def __init__(self, content: bytes, *, formulas: bool = False) -> None:
        import openpyxl

        self.book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=not formulas)
        self.visible = {sheet.title: sheet.sheet_state == "visible" for sheet in self.book.worksheets}

    def cells(self, title: str) -> Iterator[Iterable[Any]]:
        self.book[title].reset_dimensions()  # some programs state a wrong size, which would cut the table
        return self.book[title].iter_rows(values_only=True)


class _XlsOrOds:
    def __init__(self, content: bytes) -> None:
        from python_calamine import CalamineWorkbook, SheetVisibleEnum

        self.book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        self.visible = {s.name: s.visible == SheetVisibleEnum.Visible for s in self.book.sheets_metadata}

    def cells(self, title: str) -> Iterator[Iterable[Any]]:
        sheet = self.book.get_sheet_by_name(title)
        last_row, last_column = sheet.end or (0, 0)
        _check_cells("The workbook", (last_row + 1) * (last_column + 1))
        for row in sheet.to_python(skip_empty_area=False):
            yield map(_as_openpyxl_gives_it, row)


def _as_openpyxl_gives_it(cell: Any) -> Any:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return int(cell)
    # Calamine leaves an .ods duration as text unless it is also a time of day.
    if isinstance(cell, str) and (duration := _DURATION.fullmatch(cell)):
        sign, hours, minutes, seconds = duration.groups()
        length = datetime.timedelta(hours=int(hours), minutes=int(minutes), seconds=float(seconds))
        return -length if sign else length
    return cell


def split_workbook(
    content: bytes, sheet: Sheet, wanted: str | None
) -> tuple[list[Row], list[tuple[int, Row]]]:
    """The rows and comments of one worksheet. `sheet` gets its name and the numbers of its rows."""
    with read_by_library(sheet.source, "an Excel workbook or an .ods file"):
        book = _open(content, sheet.source)
        title = _choose(book, sheet, wanted)
        rows = _texts(book.cells(title), sheet.source)
        if isinstance(book, _Xlsx) and any("" in row and any(row) for row in rows):
            # A formula that no spreadsheet has calculated looks empty. Keep its text, for it to be refused.
            formulas = _texts(_Xlsx(content, formulas=True).cells(title), sheet.source)
            for index, (row, written) in enumerate(zip(rows, formulas, strict=True)):
                # One that gives "" on purpose has that among its branches.
                rows[index] = tuple(v or ("" if '""' in f else f) for v, f in zip(row, written, strict=True))
    numbered = [(number, row) for number, row in enumerate(rows, 1) if any(map(str.strip, row))]
    comments = [(number, (row[0][2:], *row[1:])) for number, row in numbered if row[0].startswith("# ")]
    numbered = [(number, row) for number, row in numbered if not row[0].startswith("# ")]
    sheet.source, sheet.row_word = f"{sheet.source}, sheet '{title}'", "row"
    sheet.lines = [number for number, _ in numbered]
    return [row for _, row in numbered], comments


def _open(content: bytes, name: str) -> _Xlsx | _XlsOrOds:
    if not content.startswith(b"PK"):
        if "EncryptedPackage".encode("utf-16-le") in content:
            raise InputError(f"{name} is protected by a password. Save it without one, as .xlsx or CSV.")
        return _XlsOrOds(content)
    archive = zipfile.ZipFile(io.BytesIO(content))
    check_unpacked(name, sum(part.file_size for part in archive.infolist()))
    if "content.xml" not in archive.namelist():
        return _Xlsx(content)
    _check_cells(name, _ods_extent(archive))
    return _XlsOrOds(content)


def _ods_extent(archive: zipfile.ZipFile) -> int:
    """The cells up to each sheet's last value. A few bytes can repeat a cell, and Calamine makes them all."""
    total = row = column = height = width = 0
    filled = False
    for _, element in ElementTree.iterparse(archive.open("content.xml")):
        tag = element.tag.rpartition("}")[2]
        repeats = next((int(v) for k, v in element.items() if re.search("(rows|columns)-repeated$", k)), 1)
        if tag in ("table-cell", "covered-table-cell"):
            column += repeats
            if any(key.endswith(("}value-type", "}formula")) for key in element.attrib):
                width, filled = max(width, column), True
        elif tag == "table-row":
            row += repeats
            height, column, filled = row if filled else height, 0, False
            element.clear()
        elif tag == "table":
            total, row, height, width = total + height * width, 0, 0, 0
    return total


def _choose(book: _Xlsx | _XlsOrOds, sheet: Sheet, wanted: str | None) -> str:
    titles = list(book.visible)
    if wanted is None:
        tables = [title for title in titles if book.visible[title] and _holds_numbers(book.cells(title))]
        if len(tables) > 1:
            raise InputError(
                f"{sheet.source} has numbers in several sheets: {', '.join(tables)}. "
                f"Choose one with {sheet.family}.sheet."
            )
        return (tables or titles)[0]
    by_key = {str(n): title for n, title in enumerate(titles, 1)} | {t.casefold(): t for t in titles}
    if (title := by_key.get(wanted.casefold())) is None:
        raise InputError(
            f"{sheet.family}.sheet: {sheet.source} has no sheet '{wanted}'.{did_you_mean(wanted, titles)}"
        )
    return title


def _holds_numbers(rows: Iterator[Iterable[Any]]) -> bool:
    counts = [sum(is_value(as_text(cell)) for cell in islice(row, 200)) for row in islice(rows, 200)]
    return sum(count > 0 for count in counts) > 2 or sum(count > 2 for count in counts) > 1


def _texts(cells: Iterator[Iterable[Any]], name: str) -> list[Row]:
    rows, count = [], 0
    for row in cells:
        rows.append(tuple(map(as_text, row)))
        _check_cells(name, count := count + len(rows[-1]) + 1)
    return rows


def _check_cells(name: str, count: int) -> None:
    if count > LIMIT_CELLS:
        raise InputError(f"{name} has more than the limit of {LIMIT_CELLS:,} cells. Save it as CSV.")
