"""Which column is the time, and which holds each of the model's names."""

import re
import unicodedata
from collections.abc import Callable, Sequence

from msfilter.tables.cells import TIME_NAMES, is_value, letters, plain, shown, whole
from msfilter.tables.dates import is_clock, is_date
from msfilter.tables.options import Options
from msfilter.tables.sheet import Sheet
from msfilter_core.errors import InputError, did_you_mean

YEAR_AND_WEEK = r"((?:19|20)\d\d)(?:[-/_ ](\d\d?)|(\d\d))"
_ROW_LABELS = ("index", "id", "row", "rownames", "unnamed0", "no", "nr", "record")
_WEEK_NAMES = ("week", "yearweek", "isoweek", "epiweek", "weekofyear", "wk", "kw", "woche", "semaine")


def kind(sheet: Sheet, column: int) -> str:
    """What most of a column's cells are: "dates", "serials", "weeks", "clocks", "numbers" or "text"."""
    if ("kind", column) not in sheet.known:
        sheet.known["kind", column] = _kind(sheet, column)
    return str(sheet.known["kind", column])


def names_weeks(heading: str) -> bool:
    return plain(heading) in _WEEK_NAMES


def _kind(sheet: Sheet, column: int) -> str:
    sample = [whole(cell) for cell in sheet.sample(column)[:50]]
    # Under another name, 2024-05 and 202405 are May.
    if names_weeks(sheet.header[column]) and all(
        re.fullmatch(YEAR_AND_WEEK, cell) for cell in sample or [""]
    ):
        return "weeks"
    # 20240131 is a date only under a name that says so.
    named = plain(sheet.header[column]) in TIME_NAMES or "date" in plain(sheet.header[column])
    # A spreadsheet's dates that have lost their format are counts of days, here from 1954 to 2064.
    if plain(sheet.header[column]) in ("date", "datetime", "timestamp", "datum") and all(
        re.fullmatch(r"[2-5]\d{4}([.,]\d*)?", cell) for cell in sheet.sample(column) or [""]
    ):
        return "serials"
    tests: dict[str, Callable[[str], bool]] = {
        "dates": lambda cell: (named or not cell.isdigit()) and is_date(cell),
        "clocks": is_clock,
        "numbers": is_value,
    }
    return next((name for name, test in tests.items() if 2 * sum(map(test, sample)) > len(sample)), "text")


def find(sheet: Sheet, name: str, among: Sequence[int], *, exact: bool = False) -> int | None:
    """The column of this name, or else of nearly this name."""
    spellings: list[Callable[[str], str]] = [_normal, lambda text: _normal(text).casefold(), letters, plain]
    for spelling in spellings[: 1 if exact else None]:
        found = [
            column for column in among if spelling(name) and spelling(sheet.header[column]) == spelling(name)
        ]
        if len({tuple(sheet.columns[column]) for column in found}) > 1:
            raise InputError(
                f"{sheet.source}: {sheet.column_word}s {' and '.join(str(at + 1) for at in found[:12])} "
                f"({sheet.listing(found)}) could each be '{name}'. Choose by number, with "
                f"{sheet.family}.columns.NAME or {sheet.family}.time."
                + f" If they are series, set {sheet.family}.series to their labels."
                * (len(sheet.labels) > 1)
            )
        if found:
            return found[0]
    return None


def _normal(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).split())


def chosen(sheet: Sheet, key: str, name: str) -> int:
    """The column that the user asked for, by name or by number from 1."""
    everything = range(len(sheet.header))
    if (column := find(sheet, name, everything)) is not None:
        return column
    if re.fullmatch(r"[0-9]{1,6}", name) and int(name) - 1 in everything:
        return int(name) - 1
    hint = did_you_mean(name, sheet.header)
    if not "".join(sheet.header).isascii() and not name.isascii():
        hint += f" If the names look garbled, set {sheet.family}.encoding."
    raise InputError(
        f"{sheet.family}.{key}: {sheet.source} has no {sheet.column_word} {shown(name)}.{hint} "
        f"{sheet.layout_hint}".strip()
    )


def claimed_columns(sheet: Sheet, names: Sequence[str], options: Options, free: list[int]) -> dict[str, int]:
    """Columns that were asked for or bear exactly one of the names. None of them is taken for the time."""
    for name in options.columns:
        if name not in names:
            lacks = "has no input" if sheet.family == "inputs" else "observes no"
            raise InputError(
                f"{sheet.family}.columns: the model {lacks} '{name}'.{did_you_mean(name, names)}"
            )
    claimed = {name: chosen(sheet, f"columns.{name}", column) for name, column in options.columns.items()}
    free = [column for column in free if column not in claimed.values()]
    for name in names:
        if name not in claimed and (column := find(sheet, name, free, exact=True)) is not None:
            claimed[name] = column
    return claimed


def time_candidates(sheet: Sheet, free: Sequence[int]) -> list[int]:
    """Columns with a name for time, the likeliest first."""

    def rank(column: int) -> int:
        name = sheet.header[column]
        if plain(name) in TIME_NAMES:
            return TIME_NAMES.index(plain(name))
        first_word = re.split(r"[\W_]", name.casefold())[0]  # time_s, t/min
        return len(TIME_NAMES) + (first_word not in ("time", "t") or (first_word == "t" and column > 0))

    named = [column for column in free if rank(column) <= len(TIME_NAMES)]
    named = [column for column in named if re.search(r"\d", "".join(sheet.sample(column)))]  # not weekdays
    # Beside "time", a capital T is a temperature.
    return sorted(
        named, key=lambda column: (sheet.header[column].startswith("T") and rank(column) == 1, rank(column))
    )


def named_columns(
    sheet: Sheet, names: Sequence[str], claimed: dict[str, int], free: list[int]
) -> dict[str, int]:
    """Add to `claimed` from the `free` columns. Observed names that the table lacks are left out."""
    found = dict(claimed)
    for name in names:
        if name not in found and (column := find(sheet, name, free)) is not None:
            found[name] = column
            free = [other for other in free if other != column]
    if not (absent := [name for name in names if name not in found]):
        return found
    spare, word, family = spare_columns(sheet, free), sheet.column_word, sheet.family
    if not found and len(names) == len(spare) == 1:
        return {names[0]: spare[0]}
    advice = f"{family}.columns.{absent[0]}={word.upper()}"
    if not found or family == "inputs":
        role = "takes as an input" if family == "inputs" else "observes"
        by_number = "" if sheet.has_header else " (it has no header, so they go by number)"
        raise InputError(
            f"{sheet.source} has no {word} for {' or '.join(map(repr, absent[:12]))}, which the model "
            f"{role}. Its {word}s are {sheet.listing()}{by_number}. "
            f"{_other_readings(sheet, names, free, spare)}Choose one with {advice}"
            + ", or give another table as inputs.file" * (family == "inputs")
            + "."
        )
    if spare:
        sheet.warn(
            "name not in the table",
            f"{sheet.source} has no {word} for '{absent[0]}', which is left unobserved. "
            f"If it is among {sheet.listing(spare)}, set {advice}.",
        )
    return found


def _other_readings(sheet: Sheet, names: Sequence[str], free: list[int], spare: list[int]) -> str:
    """Sentences on layouts in which choosing a column would be the wrong cure."""
    if sheet.column_word == "label":
        return ""
    hints = [sheet.layout_hint] if sheet.layout_hint else []
    if len(names) == 1 < len(spare) and sheet.family == "observations" and sheet.groups is None:
        hints.append(f"If each {sheet.column_word} is a series, set observations.series=columns.")
    words = [
        column
        for column in free[:100]
        if kind(sheet, column) == "text" and len(set(sheet.sample(column))) > 1
    ]
    if words and sheet.column_word == "column":
        hints.append(
            f"If {shown(sheet.header[words[0]])} says what each row measures, give it as {sheet.family}.name."
        )
    return "".join(f"{hint} " for hint in hints)


def spare_columns(sheet: Sheet, free: Sequence[int], *, faulty: bool = False) -> list[int]:
    """Those that could hold values. A `faulty` one has more words than numbers, and is refused once read."""
    return [
        column
        for column in free
        if (
            kind(sheet, column) == "numbers"
            or (faulty and kind(sheet, column) == "text" and any(map(is_value, sheet.sample(column))))
        )
        and not _labels_rows(sheet, column)
    ]


def _labels_rows(sheet: Sheet, column: int) -> bool:
    """Whether a column only numbers the rows, or is one more part of the date."""
    name = sheet.header[column]
    if plain(name) in (*_ROW_LABELS, *TIME_NAMES[2:]):
        return True
    if column or name != "1" or len(sheet.header) == 1:
        return False
    # R and pandas leave their row names unnamed, and a selection of rows keeps its old numbers.
    cells = [cell.strip() for cell in sheet.columns[0][:50]]
    if sheet.has_header and sheet.header[1] != "2":
        return all(map(str.isdigit, cells)) and len(set(cells)) == len(cells)
    return any(cells == [str(first + row) for row in range(len(cells))] for first in (0, 1))
