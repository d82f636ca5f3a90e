"""A model's names: the role of each, what it stands for, and where its value is kept.

The parser reads the table as a scope. The code generator and the NumPy evaluator read its layout.
"""

import enum
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from msfilter_core.errors import InputError
from msfilter_core.formulas.tree import Formula, name

WHOLE_LINE = (-math.inf, math.inf)


class Role(enum.Enum):
    PARAMETER = "parameter"  # one number for all particles
    DERIVED = "derived parameter"  # a formula in parameters
    INPUT = "input"  # a known function of time
    STATE = "variable"
    ACCUMULATOR = "accumulator"  # a variable that returns to 0 after each row of the data
    CARRIED = "parameter of each particle"
    DEFINITION = "definition"
    REPORT = "report"


@dataclass(frozen=True)
class Symbol:
    role: Role
    meaning: Formula  # its own name, where it has a place
    domain: tuple[float, float] = WHOLE_LINE


class Symbols(Mapping[str, Formula]):
    """As a mapping, what each name stands for in a formula."""

    def __init__(self, table: Mapping[str, Symbol] | None = None) -> None:
        self.table = dict(table or {})

    def __getitem__(self, key: str) -> Formula:
        return self.table[key].meaning

    def __iter__(self) -> Iterator[str]:
        return iter(self.table)

    def __len__(self) -> int:
        return len(self.table)

    def declare(self, key: str, role: Role, meaning: Formula | None = None) -> Formula:
        if key in self.table:
            raise InputError(f"The name '{key}' is declared twice. Rename one of them.")
        self.table[key] = Symbol(role, meaning or name(key))
        return self[key]

    def amended(self, changes: Mapping[str, Mapping[str, Any]]) -> "Symbols":
        """A copy in which some names have another `role` or `domain`."""
        return Symbols(self.table | {key: replace(self.table[key], **new) for key, new in changes.items()})

    def role(self, key: str) -> Role | None:
        return self.table[key].role if key in self.table else None

    def domain(self, key: str) -> tuple[float, float]:
        """A variable's support, or that of a parameter's prior."""
        return self.table[key].domain

    def named(self, *roles: Role) -> tuple[str, ...]:
        """The names that have one of these roles, in the order in which they were declared."""
        return tuple(key for key, symbol in self.table.items() if symbol.role in roles)

    @property
    def rows(self) -> tuple[str, ...]:
        """What each particle holds, in the order of the rows of a state."""
        return (*self.named(Role.STATE, Role.ACCUMULATOR), *self.named(Role.CARRIED))
