"""From text to rows of cells."""

import csv
import re
from collections import Counter

from msfilter.tables.cells import Row, is_missing, is_time_with_unit, is_value

SPACES = " "
_WIDE_GAPS = "  "  # aligned columns, whose names or dates may hold single spaces
_DELIMITERS = ("\t", ";", ",", "|", SPACES, _WIDE_GAPS)  # ties go to the first
_ONE_COLUMN = "\n"
_COMMENT = re.compile(r"\s*(?:#+(?![A-Z/]+(?:[!?]|/0!|/A))|%+|//+)\s*")  # but not Excel's #N/A or #DIV/0!
_RULE = re.compile(r"(?=.*[-=_]{3})[-=_+|:\s]+")
_ALL_QUOTED = re.compile(r'"[^"]*"(?:[ \t,;|]"[^"]*")*\s*')
_ROW_NAME = re.compile(r'"[^"]*"([ \t,;|])')
_LONGEST_CELL_LINES = 20


def split_text(text: str) -> tuple[list[Row], list[int], list[tuple[int, Row]], str]:
    """The rows, their line numbers, the comments (one of which may be the header) and the delimiter."""
    lines: list[str] = []
    numbers, comments = [], []
    declared = None
    for number, line in enumerate(text.replace("\ufeff", "").replace("\u200b", "").split("\n"), 1):
        if not line[:1].isdigit():
            if not line.strip():
                continue
            if comment := _COMMENT.match(line):
                comments.append((number, line[comment.end() :]))
                continue
            if not lines and (hint := re.fullmatch(r'"?sep=(.)"?[,;\s]*', line, re.IGNORECASE)):
                declared = hint[1]
                continue
        lines.append(line)
        numbers.append(number)
    _name_row_names(lines)
    delimiter = declared or _find_delimiter(lines, [line for _, line in comments[:200]])
    rows, kept = [], []
    index = 0
    while index < len(lines):
        line, first = lines[index], index
        if '"' in line and delimiter.strip(" "):
            line, index = _whole_record(lines, index, delimiter)
        index += 1
        row = split_line(line, delimiter)
        if line[0].isdigit() or (any(map(str.strip, row)) and not _RULE.fullmatch(line[:500])):
            rows.append(row)
            kept.append(numbers[first])
    return rows, kept, [(number, split_line(line, delimiter)) for number, line in comments[:1000]], delimiter


def _name_row_names(lines: list[str]) -> None:
    """R's write.table quotes its names, and leaves the column of row names out of the header."""
    for index, line in enumerate(lines[:50]):
        below = lines[index + 1 : index + 21]
        if not below or not _ALL_QUOTED.fullmatch(line[:100_000]):
            continue
        if not all(starts := [_ROW_NAME.match(later) for later in below]):
            continue
        separator = starts[0][1]  # type: ignore[index]
        header, rows = split_line(line, separator), [split_line(later, separator) for later in below]
        one_short = all(len(row) == len(header) + 1 and row[-1].strip() for row in rows)
        # Where every cell is in quotes, the first ones are not marked out as names.
        marked = not all(map(_ALL_QUOTED.fullmatch, below))
        if one_short and marked and len({row[0] for row in rows}) == len(rows):
            lines[index] = f'""{separator}{line}'
            return


def split_line(line: str, delimiter: str) -> Row:
    if delimiter in (SPACES, _WIDE_GAPS):
        line = line.partition(" # ")[0].strip()
        if delimiter == _WIDE_GAPS:
            return tuple(re.split(r"\s\s+|\t", line))
        if '"' not in line and "\xa0" not in line:
            return tuple(line.split())
        return tuple(cell.strip('"') for cell in re.findall(r'"[^"]*"|[^ \t]+', line))
    if delimiter == _ONE_COLUMN:
        return (line.strip().strip('"') or "NA",)  # "" is how pandas writes a missing value there
    if '"' in line:
        try:
            return tuple(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)))
        except csv.Error:
            pass  # a cell of enormous length
    return tuple(line.split(delimiter))


def _whole_record(lines: list[str], index: int, delimiter: str) -> tuple[str, int]:
    """Join the lines that a quoted cell runs over. A quote that is never properly closed swallows nothing."""
    if lines[index].count('"') % 2 and delimiter != _ONE_COLUMN:
        following = lines[index : index + _LONGEST_CELL_LINES]
        reader = csv.reader(following, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            next(reader)
            return " ".join(following[: reader.line_num]), index + reader.line_num - 1
        except csv.Error:
            pass
    return lines[index], index


def _find_delimiter(lines: list[str], comments: list[str]) -> str:
    head = [line[:10_000] for line in lines[:100]]
    spread = [line[:10_000] for line in lines[100 :: len(lines) // 100 + 1]]
    # One column comes last, yet wins over a comma for "z", "1,5", "2,5": there the header fits.
    return max((*_DELIMITERS, _ONE_COLUMN), key=lambda delimiter: _fit(head + spread, comments, delimiter))


def _fit(lines: list[str], comments: list[str], delimiter: str) -> float:
    """How much of the text this delimiter turns into values, in rows of one width under a header."""
    rows = [split_line(line, delimiter) for line in lines]
    data = [index for index, row in enumerate(rows) if any(map(_is_readable, row))]
    if not data:
        return 0.0
    width = Counter(len(rows[index]) for index in data).most_common(1)[0][0]
    if width == 1 and delimiter != _ONE_COLUMN:
        return 0.0
    regular = [index for index in data if len(rows[index]) == width]
    cells = [cell for index in regular for cell in rows[index]]
    readable = sum(_is_readable(cell) or is_missing(cell) for cell in cells) / len(cells)
    above = [
        row
        for index, row in enumerate(rows[: regular[len(regular) // 2] + 1])
        if not all(is_value(cell) or is_missing(cell) for cell in row) and (index == 0 or index not in data)
    ]
    above = above or [split_line(line, delimiter) for line in comments]
    if delimiter == _ONE_COLUMN:
        # Any line is a header of one column, unless it has the commas of the lines below.
        headed = bool(above) and "," not in above[-1][0]
    else:
        filled = max(_filled_width(rows[index]) for index in regular)
        headed = any(filled <= len(row) and _filled_width(row) <= width for row in above)
    # With notes in some cells, spaces make a few values too, but not in rows of one width.
    return (len(data) + len(regular)) / (2 * len(rows)) * (1 + readable + 0.6 * headed)


def _is_readable(cell: str) -> bool:
    return is_value(cell) or is_time_with_unit(cell)


def _filled_width(row: Row) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell.strip()), default=0)
