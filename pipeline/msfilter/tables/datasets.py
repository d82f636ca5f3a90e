"""From an xarray Dataset, or the netCDF file that holds one, to a DataFrame."""

import io
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from msfilter.tables.cells import as_text, letters, names_time, shown
from msfilter.tables.frames import check_shape, read_by_library
from msfilter.tables.options import Options
from msfilter.tables.sheet import Sheet
from msfilter_core.errors import InputError

NETCDF_MARKS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n")
# What netCDF puts where nothing was written, unless a variable declares another value.
_DEFAULT_FILLS = {"i2": -32767, "i4": -2147483647, "f4": 15 * 2.0**119, "f8": 15 * 2.0**119}


def netcdf_as_frame(content: bytes, sheet: Sheet, expected: Sequence[str], options: Options) -> Any:
    import xarray as xr

    classic = content.startswith(b"CDF")
    # An index would load its coordinate before the size is checked.
    keys: dict[str, Any] = {"decode_times": False, "decode_timedelta": False, "create_default_indexes": False}
    with (
        read_by_library(sheet.source, "a netCDF file"),
        xr.open_dataset(io.BytesIO(content), engine="scipy" if classic else "h5netcdf", **keys) as dataset,
    ):
        if not dataset.variables:
            raise InputError(f"{sheet.source} has no variables outside groups. Save the group by itself.")
        part = _table_part(dataset, sheet, expected, options).load()
        for name, variable in list(part.variables.items()):
            try:
                part[name] = xr.coders.CFDatetimeCoder(use_cftime=False).decode(variable, name).load()
            except (ValueError, OverflowError):
                # Other calendars have no dates of ours, but their numbers measure time all the same.
                units = shown(str(variable.attrs.get("units")))
                sheet.notes.append(f"{shown(str(name))} is read as it is stored, in {units}, without dates")
        return _as_frame(part, sheet, expected, options)


def dataset_as_frame(dataset: Any, sheet: Sheet, expected: Sequence[str], options: Options) -> Any:
    if not hasattr(dataset, "data_vars"):
        dataset = dataset.to_dataset(name=dataset.name or "value")
    return _as_frame(_table_part(dataset, sheet, expected, options), sheet, expected, options)


def _table_part(dataset: Any, sheet: Sheet, expected: Sequence[str], options: Options) -> Any:
    dataset = _wanted_part(dataset, expected)
    timed = [name for name in dataset.sizes if names_time(str(name)) or "time" in str(name).casefold()]
    single = [name for name, size in dataset.sizes.items() if size == 1 and name != "time"]
    lone_time = timed[:1] if len(single) == len(dataset.sizes) else []
    dataset = dataset.squeeze([name for name in single if name not in lone_time])
    labelled = (options.series is not None and not options.series_by_column) + (options.name is not None)
    if not 1 <= len(dataset.sizes) <= 1 + labelled:
        other = next(
            (name for name in dataset.sizes if name not in (*timed, options.series, options.name)), None
        )
        advice = (
            f"Select one series, for example with .isel({other}=0), or read them all with "
            f"{sheet.family}.series={other}. If {other} says what is measured, give it as "
            f"{sheet.family}.name."
        )
        raise InputError(
            f"{sheet.source} must have time as its only dimension, but has "
            f"{', '.join(map(str, dataset.sizes)) or 'none'}. "
            + (
                advice
                if other
                else "Put the variables on one axis of time, or inputs in a file of their own."
            )
        )
    kept = {options.series, options.name}
    dataset = dataset.drop_vars(
        [name for name, variable in dataset.variables.items() if not variable.dims and name not in kept]
    )
    check_shape(sheet, math.prod(dataset.sizes.values()), len(dataset.variables))
    return dataset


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


def _as_frame(dataset: Any, sheet: Sheet, expected: Sequence[str], options: Options) -> Any:
    # A coordinate without an index would come twice: as its values, and as a count.
    unindexed = [name for name in dataset.sizes if name in dataset.variables and name not in dataset.xindexes]
    dataset = dataset.assign_coords({name: dataset[name].to_numpy() for name in unindexed})
    frame = dataset.to_dataframe()
    for name, variable in dataset.data_vars.items():
        if variable.dtype.kind in "if":
            frame[name] = _without_invalid(frame[name], variable, sheet)
    for name in expected:
        if f"censored_{name}" in frame and name in frame:
            sides = np.where(frame[name].isna(), 0, frame.pop(f"censored_{name}"))
            marks = np.select([sides < 0, sides > 0], ["<", ">"], "").tolist()
            frame[name] = [mark + as_text(v) for mark, v in zip(marks, frame[name].tolist(), strict=True)]
    return _without_counts(frame, dataset, sheet, expected, options)


def _without_invalid(column: Any, variable: Any, sheet: Sheet) -> Any:
    """xarray applies a declared fill value, but neither netCDF's default one nor a valid range."""
    encoding, attributes = variable.encoding, variable.attrs
    stored = np.dtype(encoding.get("dtype", variable.dtype))
    packed = (column - encoding.get("add_offset", 0)) / encoding.get("scale_factor", 1)
    packed = packed.round() if stored.kind in "iu" else packed
    if "dtype" in encoding and encoding.get("_FillValue") is None:
        column = column.mask(packed == _DEFAULT_FILLS.get(stored.str[1:], math.nan))
    low, high = attributes.get("valid_min", -math.inf), attributes.get("valid_max", math.inf)
    ends = np.ravel(attributes.get("valid_range", [low, high]))
    if ends.dtype.kind not in "iuf" or len(ends) != 2:
        return column
    # The range should be that of the stored numbers, but some files give it in floats, for the unpacked ones.
    given = [attributes[key] for key in ("valid_range", "valid_min", "valid_max") if key in attributes]
    unpacked = stored.kind in "iu" and any(np.asarray(end).dtype.kind == "f" for end in given)
    with np.errstate(over="ignore"):
        ends = ends.astype(stored) if stored.kind == "f" else ends
    outside = column.notna() & ~(column if unpacked else packed).between(*ends)
    if outside.any():
        sheet.warn(
            "invalid values",
            f"{sheet.source}: {shown(str(variable.name))} declares a valid range, so the values outside it "
            f"({outside.sum():,}) are taken to be missing.",
        )
    return column.mask(outside)


def _without_counts(frame: Any, dataset: Any, sheet: Sheet, expected: Sequence[str], options: Options) -> Any:
    """A dimension without a coordinate is counted from 0, which must not pass for times or for values."""
    timed = options.time is not None or any(
        variable.dtype.kind in "mM" or (names_time(str(name)) and name not in (*expected, "T"))
        for name, variable in dataset.variables.items()
    )
    asked = set(map(letters, [options.time or "", *expected]))
    for name in dataset.sizes:
        if name in dataset.variables or letters(str(name)) in asked:
            continue
        if timed:
            frame = frame.reset_index(name, drop=True)
        elif names_time(str(name)):
            sheet.warn(
                "time by a guess",
                f"{sheet.source} has no values for the dimension {shown(str(name))}, so the times are "
                f"0, 1, 2 and so on. {sheet.family}.time={name} confirms that.",
            )
    return frame
