"""A table as text, whatever it came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from msfilter.tables.cells import is_missing, shown
from msfilter_core.errors import InputError, Notice

LIMIT_COLUMNS = 10_000
LIMIT_CELLS = 50_000_000


@dataclass
class Sheet:
    """Named columns of text, with time running down the rows, and where each row came from."""

    source: str
    family: str
    """Of the keys that messages name: "observations" or "inputs"."""
    header: list[str] = field(default_factory=list)
    columns: list[Sequence[str]] = field(default_factory=list)
    lines: Sequence[int] = ()
    row_word: str = "line"
    column_word: str = "column"
    delimiter: str | None = None
    has_header: bool = True
    first_empty_line: int | None = None  # among the rows of data
    labels: dict[str, list[str]] = field(default_factory=dict)
    """Of a transposed table: each of its columns of labels, which now label the columns."""
    layout_hint: str = ""
    """A sentence for messages, where the header could also be a row of times."""
    groups: np.ndarray | None = None
    """A code for each row. Time starts again with each code: each series, and each name of a long table."""
    notes: list[str] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    known: dict[Any, Any] = field(default_factory=dict, init=False)
    """What has been worked out from the cells, so that wide tables are read in linear time."""

    @property
    def by_spaces(self) -> bool:
        return self.delimiter is not None and not self.delimiter.strip(" ")

    def place(self, row: int) -> str:
        return "the header" if self.lines[row] < 0 else f"{self.row_word} {self.lines[row]}"

    def refuse(self, column: int, row: int, problem: str) -> InputError:
        """The error for one cell. `problem` goes on from the cell's text."""
        return InputError(
            f"{self.source}, {self.place(row)}, {self.column_word} {shown(self.header[column])}: "
            f"{shown(self.columns[column][row])} {problem}"
        )

    def warn(self, code: str, text: str) -> None:
        if (notice := Notice(code, text)) not in self.notices:
            self.notices.append(notice)

    def sample(self, column: int) -> list[str]:
        """Some of a column's cells that are not missing, from its whole length."""
        cells = self.columns[column]
        spread = [cell.strip() for cell in cells[:: len(cells) // 200 + 1] if not is_missing(cell)]
        return spread or [cell.strip() for cell in dict.fromkeys(cells) if not is_missing(cell)][:200]

    def listing(self, columns: Sequence[int] | None = None) -> str:
        return listed(self.header if columns is None else [self.header[column] for column in columns])

    def with_cells(self, column: int, cells: Sequence[str], **changes: Any) -> "Sheet":
        """A copy with other cells in one column. It adds to the same notes and notices."""
        return replace(self, columns=[*self.columns[:column], cells, *self.columns[column + 1 :]], **changes)

    def steps(self, values: np.ndarray, groups: np.ndarray | None = None) -> np.ndarray:
        """Each row's value less that of the row before it in its group, or NaN. Dates give microseconds."""
        groups = self.groups if groups is None else groups
        column = pd.Series(values)
        steps = column.diff() if groups is None else column.groupby(groups).diff()
        return np.asarray(steps / pd.Timedelta(microseconds=1) if values.dtype.kind == "M" else steps)

    def check_size(self, rows: int, columns: int) -> None:
        if columns > LIMIT_COLUMNS:
            raise InputError(
                f"{self.source} has more than the limit of {LIMIT_COLUMNS:,} {self.column_word}s. If each is "
                f"a series, make the table long, with a column for {self.family}.series. If each is a time, "
                f"set {self.family}.layout."
            )
        if rows * columns > LIMIT_CELLS:
            raise InputError(f"{self.source} spans more than the limit of {LIMIT_CELLS:,} cells. Split it.")

    def note_left_out(self, lines: Sequence[int], word: str) -> None:
        if lines:
            numbers = ", ".join(map(str, lines[:6])) + ", ..." * (len(lines) > 6)
            self.notes.append(
                f"left out as titles, units or footer: {word}{'s' * (len(lines) > 1)} {numbers}"
            )


def listed(names: Sequence[str]) -> str:
    return ", ".join(map(shown, names[:12])) + ", ..." * (len(names) > 12)
