"""Text files, workbooks, DataFrames and Datasets, each turned into a Sheet."""

import datetime
import gzip
import io
import os
import warnings
import zipfile
import zlib
from collections.abc import Sequence
from typing import Any

from msfilter.tables.cells import Sheet, is_value
from msfilter.tables.layout import Row, find_table
from msfilter.tables.options import Options
from msfilter.tables.splitting import split_text
from msfilter_core.errors import InputError, did_you_mean
from msfilter_core.reading.text import decode, read_bytes

LIMIT_BYTES = 100_000_000
LIMIT_ROWS = 5_000_000
LIMIT_WORKBOOK_CELLS = 5_000_000


def load_sheet(source: Any, names: Sequence[str], options: Options) -> Sheet:
    if hasattr(source, "data_vars"):
        return _from_frame(_dataset_as_frame(source, names), "the Dataset")
    if hasattr(source, "reset_index") and hasattr(source, "iloc"):
        return _from_frame(source, "the DataFrame")
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            "observations.file must be a path, a pandas DataFrame or an xarray Dataset, "
            f"not {type(source).__name__}."
        )
    name, content = str(source), read_bytes(source, LIMIT_BYTES)
    expected = [*names, *options.columns.values(), *filter(None, [options.time])]
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{name} is an old or password-protected workbook. Save it as plain .xlsx or as CSV."
        )
    if content.startswith(b"PK\x03\x04"):
        return _from_workbook(content, name, expected, options.sheet)
    if content.startswith(b"\x1f\x8b"):
        content = _unzipped(content, name)
    text = decode(content, name, options.encoding)
    if text.count("\n") > LIMIT_ROWS:
        raise InputError(f"{name} has more than the limit of {LIMIT_ROWS:,} lines. Split or thin it.")
    if text.lstrip().startswith(("{", "[{", "[\n", "[[", "<?xml", "<!", "<html")):
        raise InputError(f"{name} holds JSON, XML or a web page, not a table. Export the data as CSV.")
    rows, lines, comments, delimiter = split_text(text)
    return find_table(Sheet(name, [], [], lines, delimiter=delimiter), rows, comments, expected)


def _unzipped(content: bytes, name: str) -> bytes:
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(LIMIT_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{name} is a damaged gzip file ({error}).") from None
    if len(content) > LIMIT_BYTES:
        raise InputError(f"{name} unpacks to more than the limit of {LIMIT_BYTES / 1e6:.3g} MB.")
    return content


def _from_workbook(content: bytes, name: str, expected: Sequence[str], wanted: str | None) -> Sheet:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            title, rows = _workbook_rows(content, name, wanted)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
        raise InputError(
            f"{name} cannot be read as an Excel workbook ({error}). Save it as .xlsx or CSV."
        ) from None
    numbered = [(number, row) for number, row in enumerate(rows, 1) if any(row)]
    comments = [(number, row) for number, row in numbered if row[0].startswith("# ")]
    numbered = [(number, row) for number, row in numbered if not row[0].startswith("# ")]
    sheet = Sheet(f"{name}, sheet '{title}'", [], [], [number for number, _ in numbered], row_word="row")
    comments = [(number, (row[0][2:], *row[1:])) for number, row in comments]
    return find_table(sheet, [row for _, row in numbered], comments, expected)


def _workbook_rows(content: bytes, name: str, wanted: str | None) -> tuple[str, list[Row]]:
    import openpyxl

    if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) > 3 * LIMIT_BYTES:
        raise InputError(
            f"{name} unpacks to more than the limit of {3 * LIMIT_BYTES / 1e6:.3g} MB. Save it as CSV."
        )
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    titles = [sheet.title for sheet in book.worksheets]
    if wanted is None:
        visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        tables = [sheet.title for sheet in visible if _holds_numbers(sheet)] or titles[:1]
        if len(tables) > 1:
            raise InputError(
                f"{name} has numbers in several sheets: {', '.join(tables)}. "
                "Choose one with observations.sheet."
            )
        wanted = tables[0]
    by_key = {str(number): title for number, title in enumerate(titles, 1)} | {
        t.casefold(): t for t in titles
    }
    if (title := by_key.get(wanted.casefold())) is None:
        raise InputError(f"observations.sheet: {name} has no sheet '{wanted}'.{did_you_mean(wanted, titles)}")
    rows = _cell_texts(book[title], name)
    if any("" in row and any(row) for row in rows):
        # A formula that no spreadsheet has calculated looks empty. Keep its text, for it to be refused.
        formulas = _cell_texts(openpyxl.load_workbook(io.BytesIO(content), read_only=True)[title], name)
        for index, (row, written) in enumerate(zip(rows, formulas, strict=True)):
            # One that gives "" on purpose has that among its branches.
            rows[index] = tuple(v or ("" if '""' in f else f) for v, f in zip(row, written, strict=True))
    return title, rows


def _holds_numbers(worksheet: Any) -> bool:
    worksheet.reset_dimensions()
    rows = worksheet.iter_rows(max_row=200, values_only=True)
    return sum(any(is_value(_text(cell)) for cell in row) for row in rows) > 2


def _cell_texts(worksheet: Any, name: str) -> list[Row]:
    worksheet.reset_dimensions()  # some programs state a wrong size, which would cut the table short
    rows, cells = [], 0
    for row in worksheet.iter_rows(values_only=True):
        rows.append(tuple(map(_text, row)))
        if (cells := cells + len(row) + 1) > LIMIT_WORKBOOK_CELLS:
            raise InputError(
                f"{name} has more than the limit of {LIMIT_WORKBOOK_CELLS:,} cells. Save it as CSV."
            )
    return rows


def _dataset_as_frame(dataset: Any, names: Sequence[str]) -> Any:
    # In msfilter's own datasets, NAME is the hidden variable and observed_NAME its observation.
    if observed := {f"observed_{name}": name for name in names if f"observed_{name}" in dataset}:
        dataset = dataset[list(observed)].rename(observed)
    dataset = dataset.squeeze([name for name, size in dataset.sizes.items() if size == 1 and name != "time"])
    if len(dataset.sizes) != 1:
        raise InputError(
            "The Dataset must have time as its only dimension, "
            f"but has {', '.join(map(str, dataset.sizes)) or 'none'}. "
            "Select one series, for example with .isel(run=0)."
        )
    constants = [name for name, variable in dataset.variables.items() if not variable.dims]
    return dataset.drop_vars(constants).to_dataframe()


def _from_frame(frame: Any, source: str) -> Sheet:
    if len(frame) > LIMIT_ROWS:
        raise InputError(f"{source} has more than the limit of {LIMIT_ROWS:,} rows. Split or thin it.")
    if not frame.size:
        raise InputError(f"{source} is empty.")
    if frame.ndim == 1:
        frame = frame.to_frame()
    # An unnamed index of whole numbers only labels the rows.
    labels_only = frame.index.names == [None] and frame.index.dtype.kind in "iu"
    if frame.index.names == [None] and frame.index.dtype.kind in "fmM" and "time" not in frame:
        frame = frame.rename_axis("time")
    frame = frame.reset_index(drop=labels_only or frame.index.name in frame, allow_duplicates=True)
    columns: list[Sequence[str]] = [list(map(_text, column.tolist())) for _, column in frame.items()]
    return Sheet(
        source, [str(name) for name in frame.columns], columns, range(len(frame)), row_word="position"
    )


def _text(value: Any) -> str:
    """A typed cell as text that reads back to the same value."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, float):
        text = str(value)
        return f"{text}0" if text[-4:-3] == "." else text  # 1.125 could be taken for thousands
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(abs(value.total_seconds()), 60)
        return f"{'-' * (value.days < 0)}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:012.9f}"
    return str(value)
