"""Which series and which name each value belongs to, in a wide or a long table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from msfilter.tables.cells import SUMMARY, is_missing, letters, plain, shown
from msfilter.tables.columns import (
    chosen,
    claimed_columns,
    find,
    kind,
    named_columns,
    spare_columns,
    time_candidates,
)
from msfilter.tables.numbers import read_values
from msfilter.tables.options import Options
from msfilter.tables.sheet import LIMIT_COLUMNS, Sheet, listed
from msfilter.tables.timeline import Timeline, find_timeline, tells_time
from msfilter.tables.transposed import labels_called
from msfilter_core.errors import InputError

_NAME_COLUMNS = ("name", "variable", "var", "observable", "observableid", "species", "measure", "quantity")
_VALUE_COLUMNS = ("value", "values", "val", "obsvalue", "measurement", "result", "reading", "dv")
# Plate readers put these among the wells.
_NOT_A_SERIES = re.compile(r"(temp(erature)?|cycles?( n[or]| number)?)\W*([(\[].*)?|t°.*", re.I)


@dataclass
class Readings:
    """Every wanted value of a table, in the table's order."""

    sheet: Sheet
    options: Options
    timeline: Timeline | None
    names: list[str]
    labels: list[str]
    """Of the series. A table of one series has the label ""."""
    values: pd.DataFrame
    """`series` and `name` as positions in the lists; a cell's `row`, `column`, `value` and `censored`."""
    origins: dict[str, str]
    """For each name that the table has, where it stands."""
    unused: list[int]
    is_long: bool


@dataclass(frozen=True)
class _Track:
    """The cells of one name in one column: in all rows, or in those that a long table gives it."""

    name: str
    column: int
    rows: np.ndarray | None = None


def gather(sheet: Sheet, names: list[str], options: Options, reserved: Sequence[str] = ()) -> Readings:
    """Find the `names`. What bears a `reserved` name is for another reader, and is never guessed at."""
    free = _unreserved(sheet.header, reserved, options, names)
    by_column = options.series_by_column or (options.series is not None and sheet.column_word == "row")
    series_column = None if options.series is None or by_column else chosen(sheet, "series", options.series)
    free = [column for column in free if column != series_column]
    name_column = _name_column(sheet, names, options, free)
    if name_column is None and options.value is not None:
        options = _value_as_column(sheet, names, options, free)
    codes, labels = _row_labels(sheet, series_column)
    name_codes, name_labels = _row_labels(sheet, name_column)
    if series_column is not None or name_column is not None:
        sheet.groups = codes * len(name_labels) + name_codes

    claimed = {}
    if name_column is not None and options.value is not None:
        claimed = {"": chosen(sheet, "value", options.value)}
    elif name_column is None and not by_column:
        claimed = claimed_columns(sheet, names, options, free)
    free = [column for column in free if column != name_column and column not in claimed.values()]
    timeline = find_timeline(sheet, free, options)
    free = [column for column in free if not tells_time(sheet, column, timeline, options)]

    if name_column is not None:
        holding = (
            _series_columns(sheet, free) if by_column else [*claimed.values()] or _value_column(sheet, free)
        )
        groups = pd.Series(name_codes).groupby(name_codes).indices
        cells = [[sheet.columns[holding[0]][row] for row in groups[code]] for code in range(len(name_labels))]
        found = _match(sheet, names, options, reserved, name_labels, cells, "label")
        tracks = [_Track(name, column, groups[code]) for name, code in found.items() for column in holding]
        _warn_if_not_clearly_long(sheet, options, timeline, name_column, codes, len(found) < len(name_labels))
        where = f"in column {shown(sheet.header[name_column])}"
        origins = {name: f"the rows with {shown(name_labels[code])} {where}" for name, code in found.items()}
    elif by_column:
        tracks, origins = _tracks_by_column(sheet, names, options, reserved, free)
    else:
        found = named_columns(sheet, names, claimed, free)
        tracks = [_Track(name, column) for name, column in found.items()]
        origins = {name: f"{sheet.column_word} {shown(sheet.header[at])}" for name, at in found.items()}

    series_of: dict[int, int] = {}
    if by_column:
        series_of, labels = _column_labels(sheet, options, tracks)
    pieces = [_read(sheet, options, track, names, series_of.get(track.column, codes)) for track in tracks]
    values = pd.DataFrame({key: np.concatenate([piece[key] for piece in pieces]) for key in pieces[0]})
    if name_column is not None:
        _warn_of_mixed_units(sheet, tracks, free)
    used = {track.column for track in tracks}
    unused = [column for column in free if column not in used and sheet.sample(column)]
    return Readings(sheet, options, timeline, names, labels, values, origins, unused, name_column is not None)


def _unreserved(
    header: list[str], reserved: Sequence[str], options: Options, names: Sequence[str]
) -> list[int]:
    own, taken = {*names, *options.columns.values(), options.time}, set(map(letters, reserved)) - {""}
    return [at for at, name in enumerate(header) if name in own or not {letters(name), plain(name)} & taken]


def _row_labels(sheet: Sheet, column: int | None) -> tuple[np.ndarray, list[str]]:
    """A code for each row, and the labels in the order in which they first appear."""
    if column is None:
        return np.zeros(len(sheet.lines), dtype=np.intp), [""]
    codes, found = pd.factorize(np.array([cell.strip() for cell in sheet.columns[column]], dtype=object))
    labels = found.tolist()
    for blank in {"", "nan", "<NA>", "NaT"}.intersection(labels):
        row = int((codes == labels.index(blank)).argmax())
        raise sheet.refuse(column, row, "leaves its row without a label. Fill it in, in every row.")
    if all(re.fullmatch(r"-?\d+\.0", label) for label in labels):  # whole numbers that were stored as floats
        labels = [label[:-2] for label in labels]
    return codes, labels


def _name_column(sheet: Sheet, names: Sequence[str], options: Options, free: list[int]) -> int | None:
    """A table is long if the model's names are among one column's cells, and not in its header."""
    if sheet.column_word == "row":
        return None
    if options.name is not None:
        return chosen(sheet, "name", options.name)
    wanted = [options.columns.get(name, name) for name in names]
    headings = {spelling(heading) for heading in sheet.header for spelling in (letters, plain)}
    if any(letters(name) in headings or (name.isdigit() and name not in names) for name in wanted):
        return None
    spellings = set(map(letters, wanted)) - {""}
    timed = (
        options.time or time_candidates(sheet, free) or any(kind(sheet, at) == "dates" for at in free[:100])
    )
    holding = [
        column
        for column in free[:100]
        if kind(sheet, column) == "text"
        # With no time in sight, names that each come once are more likely those of rows along which it runs.
        and (timed or len(set(sheet.columns[column])) < len(sheet.lines))
        and any(
            letters(c) in spellings or plain(c) in spellings
            for c in list(dict.fromkeys(sheet.columns[column]))[:LIMIT_COLUMNS]
        )
    ]
    usual = [column for column in holding if plain(sheet.header[column]) in _NAME_COLUMNS]
    if len(usual or holding) > 1:
        raise InputError(
            f"{sheet.source}: each of {sheet.listing(holding)} could say what a row measures. "
            f"Choose with {sheet.family}.name=COLUMN."
        )
    return next(iter(usual or holding), None)


def _warn_if_not_clearly_long(
    sheet: Sheet,
    options: Options,
    timeline: Timeline | None,
    column: int,
    series: np.ndarray,
    drops_rows: bool,
) -> None:
    """If no time comes twice, a label may be one of the model's names by chance."""
    if not drops_rows or options.name or options.value or plain(sheet.header[column]) in _NAME_COLUMNS:
        return
    if timeline is None or not pd.DataFrame({"series": series, "time": timeline.order}).duplicated().any():
        sheet.warn(
            "long by a guess",
            f"{sheet.source}: {shown(sheet.header[column])} is taken to say what each row measures, so rows "
            f"with other labels are left out. {sheet.family}.name confirms that, and "
            f"{sheet.family}.columns.NAME=COLUMN reads a whole column instead.",
        )


def _warn_of_mixed_units(sheet: Sheet, tracks: list[_Track], free: list[int]) -> None:
    for column in (column for column in free if plain(sheet.header[column]) in ("unit", "units")):
        for name, rows in {track.name: track.rows for track in tracks}.items():
            cells = dict.fromkeys(sheet.columns[column][row].strip() for row in np.asarray(rows))
            if len(units := [cell for cell in cells if not is_missing(cell)]) > 1:
                sheet.warn(
                    "mixed units",
                    f"{sheet.source} gives {name} in {listed(units)}, but the values are read as they stand. "
                    "Convert them to one unit.",
                )


def _value_as_column(sheet: Sheet, names: Sequence[str], options: Options, free: list[int]) -> Options:
    """`value` with no column of names: a table of one quantity, or a long one with unknown labels."""
    usual = [column for column in free if plain(sheet.header[column]) in _NAME_COLUMNS]
    if len(names) > 1 or options.columns or (usual and len(set(sheet.sample(usual[0]))) > 1):
        raise InputError(
            f"{sheet.family}.value is for a long table, but no column of {sheet.source} holds the model's "
            f"names. Choose one of {sheet.listing(free)} with {sheet.family}.name."
        )
    return replace(options, columns={names[0]: str(options.value)})


def _value_column(sheet: Sheet, free: list[int]) -> list[int]:
    usual = [column for column in free if plain(sheet.header[column]) in _VALUE_COLUMNS]
    if len(found := usual or spare_columns(sheet, free)) != 1:
        raise InputError(
            f"{sheet.source} is a long table, but none of its columns ({sheet.listing()}) clearly holds the "
            f"values. Choose with {sheet.family}.value=COLUMN or, if each column is a series, set "
            f"{sheet.family}.series=columns."
        )
    return found


def _series_columns(sheet: Sheet, free: list[int]) -> list[int]:
    columns = [
        column
        for column in spare_columns(sheet, free, faulty=True)
        if not SUMMARY.fullmatch(sheet.header[column]) and not _NOT_A_SERIES.fullmatch(sheet.header[column])
    ]
    if not columns:
        raise InputError(f"{sheet.source} has no {sheet.column_word} of numbers besides the time.")
    return columns


def _match(
    sheet: Sheet,
    names: list[str],
    options: Options,
    reserved: Sequence[str],
    labels: list[str],
    cells: Sequence[Sequence[str]],
    word: str,
) -> dict[str, int]:
    """The label for each name, found as a column would be."""
    view = replace(sheet, header=labels, columns=list(cells), column_word=word, has_header=True)
    view.check_size(1, len(labels))
    free = _unreserved(labels, reserved, options, names)
    claimed = claimed_columns(view, names, options, free)
    return named_columns(view, names, claimed, [at for at in free if at not in claimed.values()])


def _tracks_by_column(
    sheet: Sheet, names: list[str], options: Options, reserved: Sequence[str], free: list[int]
) -> tuple[list[_Track], dict[str, str]]:
    word, columns = sheet.column_word, _series_columns(sheet, free)
    if not options.series_by_column:
        # Time runs along a row, and of two columns of labels one may give the series and one the name.
        series = labels_called(sheet, "series", str(options.series))
        columns = [at for at in free if sheet.sample(at) and not SUMMARY.fullmatch(series[at])]
        first = {sheet.header[column]: column for column in reversed(columns)}
        repeated = len({series[column] for column in columns}) < len(columns)
        named = options.name or options.columns or find(sheet, names[0], list(first.values())) is not None
        if repeated or named or len(names) > 1:
            labels = list(first)[::-1]
            found = _match(
                sheet, names, options, reserved, labels, [sheet.columns[first[x]] for x in labels], word
            )
            tracks = [
                _Track(n, c) for n, at in found.items() for c in columns if sheet.header[c] == labels[at]
            ]
            return tracks, {name: f"the rows labelled {shown(labels[at])}" for name, at in found.items()}
    elif len(names) > 1 or options.columns:
        raise InputError(
            f"{sheet.family}.series={options.series} takes each {word} for a series of one name, so "
            + (f"it cannot give {', '.join(names[:12])}. " if len(names) > 1 else "none is to be chosen. ")
            + f"Give {sheet.family}.series the column that names the series, or leave it out for one series."
        )
    return [_Track(names[0], column) for column in columns], {names[0]: f"one {word} for each series"}


def _column_labels(sheet: Sheet, options: Options, tracks: list[_Track]) -> tuple[dict[int, int], list[str]]:
    """The series of each column that is read, and their labels."""
    titles = sheet.header if options.series_by_column else labels_called(sheet, "series", str(options.series))
    codes: dict[str, int] = {}
    seen = set()
    for track in tracks:
        if (key := (titles[track.column], track.name)) in seen:
            raise InputError(
                f"{sheet.source} has two {sheet.column_word}s for {track.name} in the series "
                f"{shown(key[0])}. Give each a label of its own."
            )
        seen.add(key)
        codes.setdefault(key[0], len(codes))
    return {track.column: codes[titles[track.column]] for track in tracks}, list(codes)


def _read(
    sheet: Sheet, options: Options, track: _Track, names: list[str], series: np.ndarray | int
) -> dict[str, np.ndarray]:
    rows = np.arange(len(sheet.lines)) if track.rows is None else track.rows
    values, censored = read_values(sheet, track.column, options, track.rows)
    return {
        "series": np.broadcast_to(series, len(sheet.lines))[rows],
        "name": np.full(len(rows), names.index(track.name)),
        "row": rows,
        "column": np.full(len(rows), track.column),
        "value": values,
        "censored": censored,
    }
