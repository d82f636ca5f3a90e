"""Any source of a table, turned into a Sheet. A file's kind is told by its first bytes."""

import gzip
import io
import os
import zlib
from collections.abc import Sequence
from typing import Any

from msfilter.tables import datasets, frames, workbooks
from msfilter.tables.cells import Row, is_missing
from msfilter.tables.layout import find_table
from msfilter.tables.options import Options
from msfilter.tables.sheet import Sheet
from msfilter.tables.splitting import split_text
from msfilter.tables.transposed import find_time_row, transpose
from msfilter_core.errors import InputError
from msfilter_core.reading.text import decode, read_bytes

LIMIT_BYTES = 100_000_000


def load_sheet(source: Any, expected: Sequence[str], options: Options) -> Sheet:
    """`expected` holds what the columns are likely to be called, which helps to find the header."""
    if hasattr(source, "to_dataframe") and hasattr(source, "dims"):
        sheet = Sheet("the Dataset", options.family)
        return _from_frame(
            sheet, datasets.dataset_as_frame(source, sheet, expected, options), expected, options
        )
    if hasattr(source, "reset_index") and hasattr(source, "iloc"):
        return _from_frame(Sheet("the DataFrame", options.family), source, expected, options)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"{options.family}.file must be a path, a pandas DataFrame or an xarray Dataset, "
            f"not {type(source).__name__}."
        )
    sheet, content = Sheet(str(source), options.family), read_bytes(source, LIMIT_BYTES)
    if content.startswith(b"\x1f\x8b"):
        content = _unzipped(content, sheet.source)
    if content.startswith(b"PAR1") and b"\0" in content:
        return _from_frame(sheet, frames.parquet_as_frame(content, sheet), expected, options)
    if content.startswith(datasets.NETCDF_MARKS):
        return _from_frame(
            sheet, datasets.netcdf_as_frame(content, sheet, expected, options), expected, options
        )
    if content.startswith(workbooks.MARKS):
        rows, comments = workbooks.split_workbook(content, sheet, options.sheet)
    else:
        rows, comments = _split(decode(content, sheet.source, options.encoding), sheet)
    if time_row := find_time_row(sheet, rows, expected, options):
        return transpose(sheet, rows, time_row, expected, options)
    return find_table(sheet, rows, comments, expected, options)


def _split(text: str, sheet: Sheet) -> tuple[list[Row], list[tuple[int, Row]]]:
    if text.count("\n") > frames.LIMIT_ROWS:
        raise InputError(
            f"{sheet.source} has more than the limit of {frames.LIMIT_ROWS:,} lines. Split or thin it."
        )
    if text.lstrip().startswith(("{", "[{", "[\n", "[[", "<?xml", "<!", "<html")):
        raise InputError(
            f"{sheet.source} holds JSON, XML or a web page, not a table. Export the data as CSV."
        )
    rows, sheet.lines, comments, sheet.delimiter = split_text(text)
    return rows, comments


def _unzipped(content: bytes, name: str) -> bytes:
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(LIMIT_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{name} is a damaged gzip file ({error}).") from None
    if len(content) > LIMIT_BYTES:
        raise InputError(f"{name} unpacks to more than the limit of {LIMIT_BYTES / 1e6:.3g} MB.")
    return content


def _from_frame(sheet: Sheet, frame: Any, expected: Sequence[str], options: Options) -> Sheet:
    sheet.header, sheet.columns = frames.frame_cells(frame, sheet)
    sheet.row_word, sheet.lines = "position", range(-1, len(frame))
    head = [tuple(sheet.header), *zip(*(column[:20] for column in sheet.columns), strict=True)]
    if time_row := find_time_row(sheet, head, expected, options):
        return transpose(sheet, [head[0], *zip(*sheet.columns, strict=True)], time_row, expected, options)
    sheet.lines = range(len(frame))
    if not options.counts_rows:  # there, an empty row is a time with no value
        _drop_empty_rows(sheet)
    return sheet


def _drop_empty_rows(sheet: Sheet) -> None:
    """pandas keeps those of a spreadsheet."""
    empty = set(sheet.lines)
    for column in sheet.columns:
        empty = {row for row in empty if is_missing(column[row])}
    if 0 < len(empty) < len(sheet.lines):
        sheet.lines = [row for row in sheet.lines if row not in empty]
        sheet.columns = [[column[row] for row in sheet.lines] for column in sheet.columns]
