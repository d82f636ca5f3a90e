"""Tables whose times run along a row, as plate readers and statistical offices write them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from msfilter.tables.cells import (
    TIME_NAMES,
    Row,
    cell_at,
    is_missing,
    is_time_with_unit,
    is_value,
    letters,
    names_time,
    plain,
    shown,
)
from msfilter.tables.dates import is_clock, is_date
from msfilter.tables.options import Options
from msfilter.tables.sheet import Sheet
from msfilter_core.errors import InputError, did_you_mean

_SEARCHED_ROWS = 300
_SEARCHED_CELLS = 100
_WITH_WORD = re.compile(r"[a-z]+[ _]?\d[\d.,]*|\d[\d.,]* ?[a-z]+", re.I)
# The World Bank writes 1960 [YR1960], and R makes X1960 of a name that is a number.
_YEAR = re.compile(r"X?((?:1[5-9]|2[01])\d\d)(?: \[YR\d+\])?")


@dataclass(frozen=True)
class TimeRow:
    """The row that sets the table's width, and the positions of its times. Labels stand before them."""

    index: int
    start: int
    end: int
    holds_times: bool = True
    """False for a row of values, in a table that has no times."""


def _form(cell: str) -> str | None:
    """How a cell could state a time."""
    cell = cell.strip()
    if len(cell) > 100:
        return None
    if _YEAR.fullmatch(cell):
        return "year"
    if is_time_with_unit(cell):
        return "unit"
    if not is_value(cell):
        return None
    return "clock" if is_clock(cell) else "date" if not cell.isdigit() and is_date(cell) else "number"


def _span(row: Row, *, any_word: bool = False) -> tuple[int, int]:
    """From the first to the last cell that could be a time."""

    def fits(cell: str) -> bool:
        return _form(cell) is not None or (any_word and _WITH_WORD.fullmatch(cell.strip()[:100]) is not None)

    start = next((at for at, cell in enumerate(row[:_SEARCHED_CELLS]) if fits(cell) and at >= any_word), None)
    if start is None:
        return 0, 0
    return start, next(at for at in range(len(row), start, -1) if fits(row[at - 1]))


def _runs_one_way(cells: Sequence[str]) -> bool:
    if {_form(cell) for cell in cells} in ({"date"}, {"clock"}):
        return len(set(cells)) == len(cells)
    found = [re.search(r"-?\d+(?:[.,]\d+)?", cell) for cell in cells]
    numbers = [float(number[0].replace(",", ".")) for number in found if number]
    steps = {(after > before) - (after < before) for before, after in pairwise(numbers)}
    return len(numbers) == len(cells) and steps in ({1}, {-1})


def _with_faulty_ends(head: list[Row], index: int, start: int, end: int) -> TimeRow:
    """A first or last time that is mistyped or lost stays in the row, to be refused and not passed over."""
    row, below = head[index], head[index + 1 : index + 20]

    def over_values(at: int) -> bool:
        return any(is_value(cell_at(later, at)) for later in below)

    follows_the_name = start > 1 and names_time(row[start - 2]) and not over_values(start - 2)
    if follows_the_name and not names_time(row[start - 1]) and over_values(start - 1):
        start -= 1
    last = cell_at(row, end).strip()
    if last and (last[0].isdigit() or last[0] == "#" or is_missing(last)) and over_values(end):
        end += 1
    return TimeRow(index, start, end)


def find_time_row(sheet: Sheet, rows: list[Row], expected: Sequence[str], options: Options) -> TimeRow | None:
    """Where the times are, if they run along a row. Where they only might, `sheet` gets a hint."""
    if options.layout == "rows":
        return None
    head = rows[:_SEARCHED_ROWS]
    if options.layout == "columns":
        return _declared(sheet, head, expected, options)
    for index, (row, below) in enumerate(pairwise(head)):
        if any(
            names_time(cell) and _form(cell_at(below, at)) for at, cell in enumerate(row[:_SEARCHED_CELLS])
        ):
            start, end = _span(row)
            if start and end - start > 1 and _runs_one_way(row[start:end][:_SEARCHED_CELLS]):
                _hint(sheet, index)
            # Tecan's "Time" row has one below it, too, but not under the word.
            return None
    candidates = [found for index in range(len(head) - 1) if (found := _candidate(head, index))]
    widest = max((found.end - found.start for found in candidates), default=0)
    candidates = [found for found in candidates if found.end - found.start == widest]
    named = [found for found in candidates if names_time(head[found.index][found.start - 1])]
    return _if_clear(sheet, head, (named or candidates)[0], options) if candidates else None


def _candidate(head: list[Row], index: int) -> TimeRow | None:
    """A row of rising or falling times after a label, over values, with no header above that names them."""
    row, below = head[index], head[index + 1]
    start, end = _span(row)
    if end - start < 2 or not (start or (len(below) == len(row) + 1 and not _form(below[0]))):
        return None
    times = row[start:end][:_SEARCHED_CELLS]
    forms = {"number" if form == "year" else form for form in map(_form, times)}
    if len(forms) > 1 or not _runs_one_way(times):
        return None
    for above in head[:index]:
        cells = above[start : start + len(times)]
        words = {cell for cell in cells if not _form(cell) and not is_missing(cell)}
        if len(words) >= max(2, len(times) - 1):
            return None
    if index and start and not names_time(row[start - 1]) and _span(head[index - 1]) == (start, end):
        return None  # a row of values in the middle of a table
    values = [cell for later in head[index + 1 : index + 20] for cell in later[start:end][:_SEARCHED_CELLS]]
    fits = len(below) <= len(row) + 1 or not any(map(is_value, below[len(row) + 1 :][:_SEARCHED_CELLS]))
    return _with_faulty_ends(head, index, start, end) if fits and sum(map(is_value, values)) > 1 else None


def _if_clear(sheet: Sheet, head: list[Row], found: TimeRow, options: Options) -> TimeRow | None:
    row, width = head[found.index], max(found.start, 1)
    forms = set(map(_form, row[found.start : found.end][:_SEARCHED_CELLS]))
    labels = [cell for later in head[found.index + 1 : found.index + 4] for cell in later[:width]]
    label_forms = {_form(cell) for cell in labels if not is_missing(cell)}
    dated = bool(forms & {"date", "clock", "unit"})
    if label_forms & {"date", "clock", "unit"} or (None not in label_forms and not dated):
        _hint(sheet, found.index)
        return None
    if dated or forms == {"year"} or not found.start or names_time(row[found.start - 1]):
        return found
    if found.end - found.start < 3:
        _hint(sheet, found.index)
        return None
    where = f"{sheet.source}, {sheet.place(found.index)}"
    key = f"{sheet.family}.layout"
    choice = f"{key}=columns if these are the times, or {key}=rows if each row is one"
    if options.time is not None:
        raise InputError(f"{where} could be a row of times. Set {choice}.")
    if any(map(str.strip, row[: found.start])):
        sheet.warn(
            "layout by a guess", f"{where} is taken for the times, though nothing names it so. Set {choice}."
        )
    return found


def _hint(sheet: Sheet, index: int) -> None:
    sheet.layout_hint = (
        f"If the times are those along {sheet.place(index)}, set {sheet.family}.layout=columns."
    )


def _declared(sheet: Sheet, head: list[Row], expected: Sequence[str], options: Options) -> TimeRow:
    spans = [_span(row) for row in head]
    spans = [
        span if span[1] - span[0] > 1 else _span(row, any_word=True)
        for span, row in zip(spans, head, strict=True)
    ]
    widths = [end - start for start, end in spans]
    if not any(widths):
        raise InputError(f"{sheet.source} has no rows of numbers.")
    wide = [index for index, width in enumerate(widths) if 2 * width > max(widths)]
    labels = {index: set(map(plain, head[index][: spans[index][0]])) for index in wide}
    wanted = {plain(options.time)} if options.time and not options.counts_rows else set(TIME_NAMES)
    if (index := next((index for index in wide if labels[index] & wanted), None)) is not None:
        return _with_faulty_ends(head, index, *spans[index])
    index = wide[0]
    start, end = spans[index]
    ordered = _runs_one_way(head[index][start:end][:_SEARCHED_CELLS])
    is_data = labels[index] & set(map(plain, expected)) or (options.counts_rows and not ordered)
    return TimeRow(index, start, max(end for _, end in spans) if is_data else end, holds_times=not is_data)


def transpose(
    sheet: Sheet, rows: list[Row], found: TimeRow, expected: Sequence[str], options: Options
) -> Sheet:
    """Fill in `sheet`, whose `lines` number the `rows`, with a column for each of the table's rows."""
    index, start, end = found.index, found.start, found.end
    if not start and any(len(row) == len(rows[index]) + 1 for row in rows[index + 1 : index + 2]):
        rows[index], start, end = ("", *rows[index]), 1, end + 1  # between spaces, an empty corner is lost
    first = index
    while first and _span(rows[first - 1]) == (start, end):  # a row of cycles, or of years over weeks
        first -= 1
    # A row that is asked for is no title, even if it holds only words such as OVER.
    wanted = set(map(letters, expected)) - {""}
    body = [
        at
        for at in range(first, len(rows))
        if at == index
        or _is_body(sheet, rows, at, index, start, end)
        or (
            at > index
            and rows[at] != rows[index]
            and len(rows[at]) >= end
            and wanted & set(map(letters, rows[at][:start]))
        )
    ]
    sheet.note_left_out([at + 1 for at in range(end, len(rows[index])) if rows[index][at].strip()], "column")
    sheet.note_left_out([sheet.lines[at] for at in sorted(set(range(len(rows))) - set(body))], sheet.row_word)

    sheet.row_word, sheet.column_word, sheet.lines = "column", "row", range(start + 1, end + 1)
    sheet.check_size(end - start, len(body))
    sheet.columns = [[*rows[at][start:end], *[""] * (end - max(len(rows[at]), start))] for at in body]
    sheet.labels = {
        rows[index][at].strip() or str(at + 1): [" ".join(cell_at(rows[row], at).split()) for row in body]
        for at in range(start)
    }
    names = _naming_labels(sheet, expected, options) or [""] * len(body)
    sheet.header = [name or str(position) for position, name in enumerate(names, 1)]
    if found.holds_times:
        at = body.index(index)
        sheet.columns[at] = [
            _YEAR.sub(r"\1", c) if c.startswith("X") or "[" in c else c for c in sheet.columns[at]
        ]
        own = next((cell.strip() for cell in rows[index][:start] if names_time(cell)), None)
        asked = options.time is not None and plain(options.time) == plain(sheet.header[at])
        if own or not asked:
            sheet.header[at] = own or "time"
    return sheet


def _is_body(sheet: Sheet, rows: list[Row], at: int, index: int, start: int, end: int) -> bool:
    row, times = rows[at], rows[index]
    label = "".join(row[:start]).strip()
    where = f"{sheet.source}, {sheet.place(at)}"
    filled = sum(not is_missing(cell) for cell in row[start:end])
    apart = at > 0 and sheet.lines[at] > sheet.lines[at - 1] + 1
    if row == times or not any(map(is_value, row[start:end])):
        return False
    if filled == 1 < end - start and (label.endswith(":") or (apart and len(row) < end)):
        return False
    if (
        at > index
        and row[:start] == times[:start]
        and (label or _form(row[start]) == _form(times[start]) != "number")
        and _runs_one_way(row[start:end][:_SEARCHED_CELLS])
    ):
        raise InputError(f"{where} starts a second table, with other times. Save each in a file of its own.")
    if sheet.by_spaces and len(row) != len(times):
        raise InputError(
            f"{where}: {len(row)} cells, but {sheet.place(index)} has {len(times)}. Write NA for a missing "
            "value, and put labels that hold spaces in quotes."
        )
    for position in range(end, len(row)):
        if is_value(row[position]) and not cell_at(times, position).strip():
            raise InputError(
                f"{where}: {shown(row[position])} has no time above it in {sheet.place(index)}. Add the "
                "time, or put quotes around a cell that holds the separator."
            )
    return True


def _naming_labels(sheet: Sheet, expected: Sequence[str], options: Options) -> list[str] | None:
    """Of the columns of labels, the one that names the rows."""
    if options.name is not None:
        return labels_called(sheet, "name", options.name)
    wanted = set(map(letters, expected))
    series = None if options.series is None or options.series_by_column else options.series
    others = [
        each
        for each in sheet.labels.values()
        if not series or each is not labels_called(sheet, "series", series)
    ]
    return max(
        others or sheet.labels.values(),
        key=lambda labels: (len(wanted & set(map(letters, labels[1:]))), len(set(labels[1:]))),
        default=None,
    )


def labels_called(sheet: Sheet, key: str, name: str) -> list[str]:
    """The column of labels that a key asks for, by name or by number from 1."""
    by_key = {str(number): labels for number, labels in enumerate(sheet.labels.values(), 1)}
    by_key |= {letters(title): labels for title, labels in sheet.labels.items()}
    if (labels := by_key.get(letters(name))) is None:
        each = f" If each row is a series, set {sheet.family}.series=columns." * (key == "series")
        raise InputError(
            f"{sheet.family}.{key}: {sheet.source} has no column of labels called {shown(name)}."
            f"{did_you_mean(name, sheet.labels)}{each}"
        )
    return labels
