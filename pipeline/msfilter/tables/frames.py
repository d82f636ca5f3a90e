"""Tables with typed cells: DataFrames, and the Parquet files that hold them."""

import importlib.util
import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from msfilter.tables.cells import as_text, plain
from msfilter.tables.sheet import Sheet
from msfilter_core.errors import InputError

LIMIT_ROWS = 5_000_000
LIMIT_UNPACKED_BYTES = 300_000_000


@contextmanager
def read_by_library(source: str, kind: str) -> Iterator[None]:
    """Libraries let through whatever their own parts raise, and warn of styles and conventions."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{source} cannot be read as {kind} ({cause}). Save it again, or as CSV.") from None


def check_unpacked(source: str, size: int) -> None:
    if size > LIMIT_UNPACKED_BYTES:
        raise InputError(
            f"{source} unpacks to more than the limit of {LIMIT_UNPACKED_BYTES / 1e6:.3g} MB. Split or thin "
            "it."
        )


def check_shape(sheet: Sheet, rows: int, columns: int) -> None:
    if rows > LIMIT_ROWS:
        raise InputError(f"{sheet.source} has more than the limit of {LIMIT_ROWS:,} rows. Split or thin it.")
    sheet.check_size(max(rows, columns), min(rows, columns))  # time may run either way


def parquet_as_frame(content: bytes, sheet: Sheet) -> Any:
    if not importlib.util.find_spec("pyarrow"):
        raise InputError(f"{sheet.source} is a Parquet file. To read it, run: pip install pyarrow")
    from pyarrow import parquet

    with read_by_library(sheet.source, "a Parquet file"):
        file = parquet.ParquetFile(io.BytesIO(content))
        check_shape(sheet, file.metadata.num_rows, file.metadata.num_columns)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        check_unpacked(sheet.source, sum(group.total_byte_size for group in groups))
        return file.read(use_threads=False).to_pandas()


def _is_the_time(name: Any) -> bool:
    return name == "t" or plain(str(name)) == "time"


def frame_cells(frame: Any, sheet: Sheet) -> tuple[list[str], list[Sequence[str]]]:
    """The header and the columns, with the index among them unless it only numbers the rows."""
    if not frame.size:
        raise InputError(f"{sheet.source} is empty.")
    if frame.ndim == 1:
        frame = frame.to_frame()
    check_shape(sheet, *frame.shape)
    labels_only = frame.index.names == [None] and frame.index.dtype.kind in "iu"
    timed = "time" in frame or (frame.index.dtype.kind == "f" and any(map(_is_the_time, frame.columns)))
    if frame.index.names == [None] and frame.index.dtype.kind in "fmM" and not timed:
        frame = frame.rename_axis("time")
    frame = frame.reset_index(drop=labels_only or frame.index.name in frame, allow_duplicates=True)
    columns: list[Sequence[str]] = [list(map(as_text, column.tolist())) for _, column in frame.items()]
    return [str(name) for name in frame.columns], columns
