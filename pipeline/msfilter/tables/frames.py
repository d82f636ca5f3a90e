"""Tables with typed cells: DataFrames and Datasets, and the Parquet and netCDF files that hold them."""

import importlib.util
import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from msfilter.tables.cells import as_text, letters
from msfilter.tables.options import Options
from msfilter.tables.sheet import Sheet
from msfilter_core.errors import InputError

LIMIT_ROWS = 5_000_000
LIMIT_UNPACKED_BYTES = 300_000_000
NETCDF_MARKS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n")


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


def _check_shape(sheet: Sheet, rows: int, columns: int) -> None:
    if rows > LIMIT_ROWS:
        raise InputError(f"{sheet.source} has more than the limit of {LIMIT_ROWS:,} rows. Split or thin it.")
    sheet.check_size(max(rows, columns), min(rows, columns))  # time may run either way


def parquet_as_frame(content: bytes, sheet: Sheet) -> Any:
    if not importlib.util.find_spec("pyarrow"):
        raise InputError(f"{sheet.source} is a Parquet file. To read it, run: pip install pyarrow")
    from pyarrow import parquet

    with read_by_library(sheet.source, "a Parquet file"):
        file = parquet.ParquetFile(io.BytesIO(content))
        _check_shape(sheet, file.metadata.num_rows, file.metadata.num_columns)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        check_unpacked(sheet.source, sum(group.total_byte_size for group in groups))
        return file.read(use_threads=False).to_pandas()


def netcdf_as_frame(content: bytes, sheet: Sheet, expected: Sequence[str], options: Options) -> Any:
    import xarray as xr

    classic = content.startswith(b"CDF")
    keys: dict[str, Any] = {"decode_timedelta": False, "create_default_indexes": False}
    with (
        read_by_library(sheet.source, "a netCDF file"),
        xr.open_dataset(io.BytesIO(content), engine="scipy" if classic else "h5netcdf", **keys) as dataset,
    ):
        return dataset_as_frame(dataset, sheet, expected, options)


def dataset_as_frame(dataset: Any, sheet: Sheet, expected: Sequence[str], options: Options) -> Any:
    if not hasattr(dataset, "data_vars"):
        dataset = dataset.to_dataset(name=dataset.name or "value")
    dataset = _wanted_part(dataset, expected)
    dataset = dataset.squeeze([name for name, size in dataset.sizes.items() if size == 1 and name != "time"])
    labelled = (options.series is not None and not options.series_by_column) + (options.name is not None)
    if not 1 <= len(dataset.sizes) <= 1 + labelled:
        other = next((str(name) for name in dataset.sizes if name != "time"), "run")
        raise InputError(
            f"{sheet.source} must have time as its only dimension, but has "
            f"{', '.join(map(str, dataset.sizes)) or 'none'}. Select one series, for example with "
            f".isel({other}=0), or read them all with {sheet.family}.series={other}."
        )
    kept = {options.series, options.name}
    constants = [
        name for name, variable in dataset.variables.items() if not variable.dims and name not in kept
    ]
    dataset = dataset.drop_vars(constants)
    _check_shape(sheet, math.prod(dataset.sizes.values()), len(dataset.variables))
    frame = dataset.to_dataframe()
    for name in expected:
        if f"censored_{name}" in frame and name in frame:
            sides = frame.pop(f"censored_{name}").to_numpy()
            marks = np.select([sides < 0, sides > 0], ["<", ">"], "").tolist()
            frame[name] = [mark + as_text(v) for mark, v in zip(marks, frame[name].tolist(), strict=True)]
    return frame


def _wanted_part(dataset: Any, expected: Sequence[str]) -> Any:
    # In msfilter's own datasets, NAME is the hidden variable and observed_NAME its observation.
    if observed := {f"observed_{name}": name for name in expected if f"observed_{name}" in dataset}:
        censored = [f"censored_{name}" for name in observed.values() if f"censored_{name}" in dataset]
        return dataset[[*observed, *censored]].rename(observed)
    # Variables on further dimensions, such as the bounds of each time, are not columns of this table.
    spellings = set(map(letters, expected))
    wanted = [variable for name, variable in dataset.data_vars.items() if letters(str(name)) in spellings]
    bounds = {(each.attrs | each.encoding).get("bounds") for each in dataset.variables.values()}
    wanted = wanted or [variable for name, variable in dataset.data_vars.items() if name not in bounds]
    used = {dimension for variable in wanted for dimension in variable.dims}
    return dataset.drop_dims(set(dataset.sizes) - used) if used else dataset


def frame_cells(frame: Any, sheet: Sheet) -> tuple[list[str], list[Sequence[str]]]:
    """The header and the columns, with the index among them unless it only numbers the rows."""
    if not frame.size:
        raise InputError(f"{sheet.source} is empty.")
    if frame.ndim == 1:
        frame = frame.to_frame()
    _check_shape(sheet, *frame.shape)
    labels_only = frame.index.names == [None] and frame.index.dtype.kind in "iu"
    if frame.index.names == [None] and frame.index.dtype.kind in "fmM" and "time" not in frame:
        frame = frame.rename_axis("time")
    frame = frame.reset_index(drop=labels_only or frame.index.name in frame, allow_duplicates=True)
    columns: list[Sequence[str]] = [list(map(as_text, column.tolist())) for _, column in frame.items()]
    return [str(name) for name in frame.columns], columns
