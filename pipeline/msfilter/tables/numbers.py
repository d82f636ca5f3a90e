"""Columns of numbers, in either decimal convention."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from msfilter.tables.cells import MISSING
from msfilter.tables.options import Options
from msfilter.tables.sheet import Sheet
from msfilter_core.data import Array

_GROUPING = " \xa0\u202f\u2009'’"
_PATTERNS = {
    convention: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:(?:{re.escape(group)}\d\d)*[{group}{_GROUPING}]\d{{3}})+)"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?"
    )
    for convention, mark, group in (("point", ".", ","), ("comma", ",", "."))
}
_TO_PYTHON = {
    "point": str.maketrans("", "", "," + _GROUPING),
    "comma": str.maketrans(",", ".", "." + _GROUPING),
}
# Typeset minus signs, Fortran's exponent, and the full-width forms of East Asian keyboards.
_SPELLINGS = str.maketrans("−–d－＋．，０１２３４５６７８９", "--e-+.,0123456789")
_LIMIT = re.compile(r"\s*([<>≤≥＜＞])=?\s*")
_SENTINELS = (-999.0, -9999.0, -99999.0, -999.9, -999.99, -99.99)


def read_values(
    sheet: Sheet, column: int, options: Options, rows: np.ndarray | None = None
) -> tuple[Array, np.ndarray]:
    """The values in these rows, NaN where missing; and -1 or 1 where one is a limit, as in <0.1 or >100."""
    if rows is not None:
        # The rows of other names may hold words, so they are left out, but still tell a decimal mark.
        own: list[Sequence[str]] = [[sheet.columns[column][row] for row in rows]]
        part = replace(
            sheet, header=[sheet.header[column]], columns=own, lines=[sheet.lines[r] for r in rows]
        )
        part.known["conventions"] = _conventions(sheet)
        return read_values(part, 0, options)
    cells = sheet.columns[column]
    values, censored = _numbers(sheet, column, options, times=False), np.zeros(len(cells), dtype=np.int8)
    joined = "".join(cells)
    if re.search("[<>≤≥＜＞]", joined):
        censored[:] = [(-1 if mark[1] in "<≤＜" else 1) if (mark := _LIMIT.match(c)) else 0 for c in cells]
    if "%" in joined:
        _check_percentages(sheet, column, values)
    _blank_marked(sheet, column, values, options)
    censored[np.isnan(values)] = 0
    return values, censored


def read_times(sheet: Sheet, column: int, options: Options) -> Array:
    return _numbers(sheet, column, options, times=True)


def _numbers(sheet: Sheet, column: int, options: Options, *, times: bool) -> Array:
    cells = sheet.columns[column]
    points_are_decimal = (options.decimal or _evidence(sheet.sample(column))) == "point"
    values = _plain_numbers(cells) if points_are_decimal or not re.search(r"\d\.", " ".join(cells)) else None
    if values is None:
        values = _spelled_numbers(sheet, column, options, times)
    if np.isinf(values).any():
        raise sheet.refuse(column, int(np.isinf(values).argmax()), _not_a_number(sheet, "", times))
    return values


def _plain_numbers(cells: Sequence[str]) -> Array | None:
    """The usual case, several times as fast as the general one."""
    with suppress(ValueError):
        if "_" not in "".join(cells):  # Python reads 1_0 as 10
            return np.array([math.nan if cell in ("", ".", "NA") else float(cell) for cell in cells])
    return None


def _tidy(cell: str) -> str:
    """A cell without a comment after it, a currency sign, or the quotes that make a spreadsheet keep text."""
    text = cell.partition(" #")[0].strip().casefold()
    if text in MISSING:
        return ""
    if text[0].isdigit() and text[-1].isdigit():
        return text
    text = re.sub(r"^([-−]?)[$€£¥] ?", r"\1", text.strip("='\"").removesuffix("€").strip()) or text
    # Accounts write a negative number as (5) or 5-.
    return re.sub(r"^\((\d[\d.,]*)\)$|^(\d[\d.,]*)-$", r"-\1\2", text) if text[-1] in ")-" else text


def _bare(text: str) -> str:
    """Without the marks of a limit or a percentage."""
    if not text or (text[0].isdigit() and text[-1].isdigit()):
        return text
    limit = _LIMIT.match(text)
    return text[limit.end() if limit else 0 :].removesuffix("%").strip() or text


def _check_percentages(sheet: Sheet, column: int, values: Array) -> None:
    marked = np.array([_tidy(cell).endswith("%") for cell in sheet.columns[column]])
    if not marked.any():
        return
    if (bare := ~marked & (np.nan_to_num(values) != 0) & ~equals(values, *_SENTINELS)).any():
        problem = "stands among percentages, so it could be a fraction or one of them. Write them all alike."
        raise sheet.refuse(column, int(bare.argmax()), problem)
    sheet.notes.append("percentages are read as they are written: 5% is 5")


def _spelled_numbers(sheet: Sheet, column: int, options: Options, times: bool) -> Array:
    texts = [_tidy(cell) for cell in sheet.columns[column]]
    if not times:
        texts = ["" if text in options.missing else _bare(text) for text in texts]
    texts = [text.translate(_SPELLINGS) for text in texts]
    convention = options.decimal or _convention(sheet, column, texts)
    pattern, to_python = _PATTERNS[convention], _TO_PYTHON[convention]
    for row, text in enumerate(texts):
        if text and not pattern.fullmatch(text):
            if any(other.fullmatch(text) for other in _PATTERNS.values()):
                why = f"{sheet.family}.decimal says" if options.decimal else "other cells have"
                raise sheet.refuse(
                    column, row, f"does not have the decimal {convention} that {why}. Correct either."
                )
            raise sheet.refuse(column, row, _not_a_number(sheet, sheet.columns[column][row], times))
    return np.array([float(text.translate(to_python)) if text else math.nan for text in texts])


def _convention(sheet: Sheet, column: int, texts: list[str]) -> str:
    """Point or comma: from a cell that allows only one, in this column or else in the others."""
    if found := _evidence(texts):
        return found
    unclear = next((row for row, text in enumerate(texts) if re.fullmatch(r"[-+]?\d+[.,]\d{3}", text)), None)
    if unclear is None:
        return "point"
    elsewhere = _conventions(sheet)
    has_commas = any("," in text for text in texts)
    if len(elsewhere) == 1 and (has_commas or sheet.delimiter != ","):
        return next(iter(elsewhere))
    # Whoever writes 1.120 for a fraction would write 963.000, not 963.
    padded = any(re.search(r"\.\d\d0$", text) for text in texts)
    grouped = padded and any(text.isdigit() and len(text) > 1 for text in texts)
    if not has_commas and (sheet.delimiter == "," or (sheet.delimiter != ";" and not grouped)):
        return "point"
    if sheet.delimiter == ";" and all("," in text for text in texts if text):
        return "comma"
    mark, other = ("comma", "point") if "," in texts[unclear] else ("point", "comma")
    raise sheet.refuse(
        column,
        unclear,
        f"could have a decimal {mark} or a separator of thousands. Set {sheet.family}.decimal={mark} for the "
        f"first, or {sheet.family}.decimal={other} for the second.",
    )


def _conventions(sheet: Sheet) -> set[str]:
    """The decimal marks that the table's columns show."""
    if "conventions" not in sheet.known:
        found = (_evidence(sheet.sample(column)) for column in range(len(sheet.columns)))
        sheet.known["conventions"] = set(filter(None, found))
    return set(sheet.known["conventions"])


def _evidence(texts: list[str]) -> str | None:
    for text in texts:
        if "." in text or "," in text:
            allowed = [convention for convention, pattern in _PATTERNS.items() if pattern.fullmatch(text)]
            if len(allowed) == 1:
                return allowed[0]
    return None


def equals(values: Array, *written: float) -> np.ndarray:
    """Which values are one of the `written` numbers, be it as a file of single precision holds it."""
    with np.errstate(over="ignore"):
        single = np.array_equal(values, values.astype(np.float32), equal_nan=True)
        # Single precision would make other whole numbers of the large ones.
        rounded = [
            float(np.float32(number)) for number in written if single and not 2**24 < abs(number) < 2**53
        ]
    return np.isin(values, [*written, *rounded])


def _blank_marked(sheet: Sheet, column: int, values: Array, options: Options) -> None:
    for mark in options.missing:
        with suppress(ValueError):
            values[equals(values, float(mark))] = math.nan  # so that -999 covers -999.0
    suspects = equals(values, *_SENTINELS)
    if suspects.any() and not (values[~suspects] < values[suspects].max() / 2).any():
        row = int(suspects.argmax())
        advice = f"is read as a value. If it marks a missing one, set {sheet.family}.missing={values[row]:g}."
        sheet.warn("suspect value", str(sheet.refuse(column, row, advice)))


def _not_a_number(sheet: Sheet, cell: str, times: bool) -> str:
    if times:
        return f"is not a time. Correct it, put # before its line, or see {sheet.family}.time."
    if _LIMIT.match(cell) or re.fullmatch(
        r"b?l?l[od][dq]|b[dq]l|blq|uloq|over(flow)?|ovrflw", cell.strip(), re.I
    ):
        # To leave out the lowest or the highest values would bias every estimate.
        return "does not say what the limit is. Write it with its number, as in <0.1 or >4."
    return f"is not a number. Correct it or, if it marks a missing value, give it as {sheet.family}.missing."
