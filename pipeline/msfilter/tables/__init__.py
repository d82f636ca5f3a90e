"""Reading observations and inputs from tables as people save them.

1. `sources` gives rows of text, by way of `splitting`, `workbooks`, `frames` or `datasets`.
2. `layout` finds the table among them, or `transposed` does if time runs along a row: a `Sheet`.
3. `columns` and `timeline` say what each column is, and `numbers` and `dates` read the cells.
4. `arrangement` lists each value with its series and name, whether the table is wide or long.
5. `series` orders and transforms that list, and `window` cuts it.
6. `panel`, `inputs` and `reading` hand over the result, with its `summary`.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from msfilter.tables.reading import Table, read_observations, write_observations

__all__ = ["Table", "read_observations", "write_observations"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `msfilter --help` lists the keys without waiting for NumPy.
    if name in __all__:
        return getattr(importlib.import_module(f"{__name__}.reading"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
