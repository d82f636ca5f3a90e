"""Finding the header and the rows of data among titles, units and footers."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest

from msfilter.tables.cells import SUMMARY, TIME_NAMES, Row, cell_at, is_missing, is_value, plain, shown
from msfilter.tables.dates import is_clock, is_date
from msfilter.tables.options import Options
from msfilter.tables.sheet import LIMIT_COLUMNS, Sheet
from msfilter_core.errors import InputError

_SEARCHED_ROWS = 1000
_UNIT = re.compile(r"[(\[].*[)\]]|s|ms|sec|min|h|hr|d|-|")
# How banks and statistical offices label the rows that describe each column.
_METADATA = re.compile(
    r".*:|.*\b(units?|multiplier|scale|decimals|currency|source|frequency|type|ticker|comments?|notes?|code|id"
    r"|identifier|updated?|publication date|einheit|dimension|stand vom|quelle|latitude|longitude|elevation)",
    re.I,
)


def find_table(
    sheet: Sheet, rows: list[Row], comments: list[tuple[int, Row]], expected: Sequence[str], options: Options
) -> Sheet:
    """Fill in `sheet`, whose `lines` number the `rows`. The `expected` names mark the header."""
    lines = list(sheet.lines)
    numeric = _value_columns(rows)
    if not numeric:
        raise InputError(
            f"{sheet.source} has no rows of numbers. It should have a header such as time,z and then one row "
            "for each time, with commas, semicolons, tabs or spaces between the cells."
        )
    unnamed = {"", *map(str, range(numeric[-1] + 2))}  # a column that was asked for by its number
    time_names = {plain(name) for name in (options.time or "", *TIME_NAMES)} - unnamed
    known = {plain(name) for name in (*expected, *time_names)} - unnamed
    start = _data_start(rows, numeric, known)
    # Between spaces, any title of the right length would pass for the top of a block.
    header_index = _header_index(rows[:start], numeric, known, () if sheet.by_spaces else lines)
    header = None if header_index is None else rows[header_index]
    commented = [row for number, row in comments if number < lines[start]]
    if (index := _header_index(commented, numeric, known)) is not None:
        matches = _matches(commented[index], known)
        fits = matches or len(commented[index]) <= len(rows[start])
        if fits and (header is None or matches > _matches(header, known)):
            header, header_index = commented[index], None
    written = header
    if header_index is not None:
        # Rows of data with a fault of their own stay in, to be refused by line or read as missing.
        header = _with_time_name(rows[header_index:start], time_names, known)
        timed = [at for at, name in enumerate(header) if plain(name) in time_names] or numeric[:1]
        while start - 1 > header_index and not _is_metadata(
            rows[start - 1], numeric, timed, header, known - time_names
        ):
            start -= 1
    end = _data_end(rows, lines, start, numeric, known)
    _note_left_out(
        sheet, rows, lines, [index for index in range(start) if index != header_index], end, header_index
    )
    body = [index for index in range(start, end) if rows[index] != written]  # pasted files repeat the header
    sheet.lines = [lines[index] for index in body]
    taken = {*lines, *(number for number, _ in comments)}
    sheet.first_empty_line = next((n for n in range(lines[start], lines[end - 1]) if n not in taken), None)
    _fill(sheet, header, [rows[index] for index in body])
    below = 0 if header_index is None else lines[header_index]
    _warn_of_labels_like_comments(sheet, [each for each in comments if each[0] > below], numeric)
    return sheet


def _warn_of_labels_like_comments(sheet: Sheet, comments: list[tuple[int, Row]], numeric: list[int]) -> None:
    """Where rows start with a label, one such as #1 or %viable makes its whole line a comment."""
    if not comments or not numeric[0]:
        return
    labels = set(map(str.strip, sheet.columns[0]))
    for number, row in comments:
        if len(row) == len(sheet.header) and _is_data(row, numeric) and row[0].strip() not in labels:
            sheet.warn(
                "row left out",
                f"{sheet.source}, {sheet.row_word} {number} is taken for a comment. If it is data, rename "
                "its label, so that it does not start with #, % or //.",
            )
            return


def _value_columns(rows: list[Row]) -> list[int]:
    """The columns that hold numbers or dates in most of the rows where they hold anything."""
    sample = [row for row in rows[:: len(rows) // 200 + 1] if any(map(is_value, row[:LIMIT_COLUMNS]))]
    numeric = []
    for index, cells in enumerate(zip_longest(*(row[:LIMIT_COLUMNS] for row in sample), fillvalue="")):
        values = sum(map(is_value, cells))
        if values and 2 * values >= sum(not is_missing(cell) for cell in cells):
            numeric.append(index)
    return numeric


def _is_data(row: Row, numeric: list[int]) -> bool:
    cells = [cell_at(row, column) for column in numeric]
    values, words = sum(map(is_value, cells)), sum(not is_value(c) and not is_missing(c) for c in cells)
    # A header may name its columns 1, 2, 3 or by wavelength, but its first name is a word.
    return values > words and (is_value(cells[0]) or is_missing(cells[0]))


def _data_start(rows: list[Row], numeric: list[int], known: set[str]) -> int:
    head = rows[:_SEARCHED_ROWS]
    data = [index for index, row in enumerate(head) if _is_data(row, numeric)]
    data = data or [index for index, row in enumerate(rows) if any(map(is_value, row))][:1]
    # A date or a number may stand alone among the titles, above a header that we recognise.
    for index in range(data[0] + 1, min(data[-1], data[0] + 50)):
        if _matches(head[index], known) and not any(map(is_value, head[index])):
            if not any(_matches(row, known) and not any(map(is_value, row)) for row in head[: data[0]]):
                return next(later for later in data if later > index)
            break
    return data[0]


def _matches(row: Row, known: set[str]) -> int:
    return len({plain(cell[:200]) for cell in row[:LIMIT_COLUMNS]} & known)


def _with_time_name(block: list[Row], time_names: set[str], known: set[str]) -> Row:
    """The block's first row, with the time's name if that stands lower, among the labels of metadata."""
    header = block[0]
    if plain(header[0]) in known or any(plain(name) in time_names for name in header):
        return header
    return next(((row[0], *header[1:]) for row in block if plain(row[0]) in time_names), header)


def _is_metadata(row: Row, numeric: list[int], timed: list[int], header: Row, observed: set[str]) -> bool:
    """Whether a row under the header gives units or the like, and is not a row of data with a fault."""
    labels = [cell_at(row, at).strip() for at in timed if plain(cell_at(header, at)) not in observed]
    if labels and all(re.match(r"(?!inf)[^\W\d]\D*$", label) and not is_missing(label) for label in labels):
        return True
    if (first := cell_at(row, numeric[0]).strip()) and not is_missing(first) and _UNIT.fullmatch(first):
        return True
    only_dashes = len(numeric) > 1 and all(cell.strip() in ("", "-") for cell in row)
    return not any(map(is_value, row)) and (only_dashes or not all(map(is_missing, row)))


def _header_index(
    rows: list[Row], numeric: list[int], known: set[str], lines: Sequence[int] = ()
) -> int | None:
    """Of the rows above the data, the one that names the most columns.

    Ties go to the lowest block of rows, which is no title, and there to the top, which is no metadata.
    """

    def rank(index: int) -> tuple[bool, int, int, bool, bool, bool]:
        row = rows[index]
        names = [cell.strip() for column in numeric if (cell := cell_at(row, column)).strip()]
        wide = len(names) >= max(len(numeric) - 1, min(2, len(numeric)))
        units = bool(_UNIT.fullmatch(cell_at(row, numeric[0]).strip())) and index > 0
        named = _matches(row, known - set(TIME_NAMES))
        described = bool(_METADATA.fullmatch(row[0].strip()[:100])) and numeric[0] == 0
        return wide, _matches(row, known), named, not any(map(is_value, names)), not units, not described

    candidates = [
        index for index, row in enumerate(rows) if not all(is_value(c) or is_missing(c) for c in row)
    ]
    ranks = {index: rank(index) for index in candidates[-_SEARCHED_ROWS:]}
    best = max(ranks, key=lambda index: (ranks[index], index), default=None)
    if best is None or not any(ranks[best][:2]):
        return None
    for index in range(best - 1, -1, -1) if lines and not ranks[best][1] else ():
        if index not in ranks or not ranks[index][0] or lines[index] + 1 < lines[index + 1]:
            break
        if ranks[index] == ranks[best] and len(rows[index]) == len(rows[best]):
            best = index
    return best


def _data_end(rows: list[Row], lines: list[int], start: int, numeric: list[int], known: set[str]) -> int:
    """Where the footer begins. A last row with a mistyped time is data still, and is refused later."""
    end = len(rows)
    # A name or a series may be called "total" or "max". Unlike a summary, it is expected, or comes again.
    counts = Counter(cell for row in rows[start:] for cell in row[: numeric[0]])
    labels = {cell for cell, count in counts.items() if count > 1 or plain(cell[:200]) in known}
    labels |= set(rows[start][: numeric[0]])
    while end - 1 > start:
        row = rows[end - 1]
        first = cell_at(row, numeric[0]).strip()
        others = [cell_at(row, column) for column in numeric[1:]]
        stands_apart = len(row) == 1 < len(rows[start]) and lines[end - 1] > lines[end - 2] + 1
        if not stands_apart and not any(map(SUMMARY.fullmatch, set(row[: numeric[0] + 1]) - labels)):
            if is_value(first) and (
                len(row) == len(rows[start]) or all(is_value(c) or is_missing(c) for c in others)
            ):
                break
            if (first[:1].isdigit() or is_missing(first)) and any(map(is_value, others)):
                break
            if all(map(is_missing, row)) or (len(numeric) == 1 and numeric[0] and is_value(row[0])):
                break
        end -= 1
    return end


def _note_left_out(
    sheet: Sheet, rows: list[Row], lines: list[int], above: list[int], end: int, header: int | None
) -> None:
    left_out = [*above, *range(end, len(rows))]
    sheet.note_left_out([lines[index] for index in left_out], sheet.row_word)
    width = len(rows[end - 1])
    for index in left_out:
        row = rows[index]
        below_header = index >= end or (header is not None and index > header)
        # With one column, a word in the place of the first or last value looks just like units or a footer.
        suspect = any(map(is_value, row)) if width > 1 else not _UNIT.fullmatch(row[0])
        described = index < end and _METADATA.fullmatch(row[0].strip()[:100])
        cut_short = index == end and len(row) > 1 and is_value(row[0]) and lines[end] == lines[end - 1] + 1
        if cut_short or (below_header and suspect and not described and len(row) == width):
            sheet.warn(
                "row left out",
                f"{sheet.source}, {sheet.row_word} {lines[index]}: "
                f"{shown(' '.join(row))} was not read as data.",
            )
            return


def _fill(sheet: Sheet, header: Row | None, body: list[Row]) -> None:
    widths = set(map(len, body))
    sheet.check_size(len(body), max(*widths, len(header or ())))
    sheet.has_header = header is not None
    names = [" ".join(name.split()) for name in header] if header else [""] * max(widths)
    by_spaces = sheet.by_spaces
    if by_spaces:
        names = (
            re.findall(r"[^\0]+(?:\0[(\[][^\0]*)?", "\0".join(names)) if len(names) > max(widths) else names
        )
        names = [name.replace("\0", " ") for name in names]  # "time (s)" is one name
        if widths == {len(names) + 1} and len(body[0]) > 2 and is_date(body[0][0]) and is_clock(body[0][1]):
            body, widths = [(f"{row[0]} {row[1]}", *row[2:]) for row in body], {len(names)}
    if widths == {len(names) + 1} and _has_row_names(sheet, names, body):
        names.insert(0, "")
        sheet.warn(
            "row names",
            f"{sheet.source}: the header is one name short, so the first column is taken for R's row names.",
        )
    if widths != {len(names)}:
        _check_widths(sheet, names, body, by_spaces)
    sheet.header = [name or str(position) for position, name in enumerate(names, 1)]
    sheet.columns = [[cell_at(row, column) for row in body] for column in range(len(names))]


def _has_row_names(sheet: Sheet, names: list[str], body: list[Row]) -> bool:
    """Without R's quotes, a header that is one short could also have left the last column unnamed."""
    first = [row[0].strip() for row in body]
    if len(names) < 2 or sheet.delimiter is None or not body[0][-1].strip() or len(set(first)) < len(first):
        return False
    if first == [str(number) for number in range(1, len(body) + 1)]:
        return sheet.delimiter != ","  # or else decimal commas
    words = not any(re.search(r"^\W*\d", cell) for cell in first[:200])
    dates = plain(names[0]) not in TIME_NAMES and all(not c.isdigit() and is_date(c) for c in first[:200])
    return (words or (dates and "date" not in plain(names[0]))) and is_value(body[0][-1])


def _check_widths(sheet: Sheet, names: list[str], body: list[Row], by_spaces: bool) -> None:
    named = max((position for position, name in enumerate(names, 1) if name), default=len(names))
    short = []
    for index, row in enumerate(body):
        # Between spaces an empty cell leaves no trace, so only the second of two can be known to be missing.
        unclear = by_spaces and len(row) < len(names) > 2
        if unclear or any(map(str.strip, row[len(names) :])):
            cure = (
                "Write NA for a missing value, and put names or cells that hold spaces in quotes."
                if by_spaces
                else f"Put quotes around a cell that holds a {sheet.delimiter!r}, or name every column."
            )
            if sheet.delimiter is not None:  # beside a workbook's table, people jot notes
                if len(row) == len(names) + 1 and not index:
                    cure += " If the first column holds row names, give it a name in the header."
                raise InputError(
                    f"{sheet.source}, {sheet.place(index)}: {len(row)} cells, but {len(names)} columns "
                    f"({shown(', '.join(names))}). {cure} {sheet.layout_hint}".strip()
                )
        if len(row) < named and sheet.delimiter is not None:
            short.append(index)
    if short and named > 2:
        sheet.warn(
            "short rows",
            f"{sheet.source}, {sheet.place(short[0])}: fewer cells than columns ({len(short)} such rows). "
            "The last columns are taken to be missing there.",
        )
