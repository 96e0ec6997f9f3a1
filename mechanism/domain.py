"""The public universe of rows: named columns, each with finitely many cells."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from mechanism.predicates import Predicate

MAX_CELLS = 65_535

Codes = NDArray[np.uint16]
"""Rows as cell numbers, shaped (columns, rows)."""


@dataclass(frozen=True)
class Column:
    """An axis of the domain. `size` counts every cell; if `nullable`, the last one is NULL."""

    name: str
    size: int
    ordered: bool = False
    nullable: bool = False

    def __post_init__(self) -> None:
        if not 1 + self.nullable <= self.size <= MAX_CELLS:
            raise ValueError(
                f"column {self.name!r} has {self.size} cells; it needs a value, "
                f"and may have at most {MAX_CELLS} cells"
            )

    @property
    def values(self) -> int:
        """How many cells are not NULL."""
        return self.size - self.nullable


@dataclass(frozen=True)
class Domain:
    """`focus` has the positions of the columns that a study is about.

    No row meets any of the `impossible` conditions.
    """

    columns: tuple[Column, ...]
    focus: tuple[int, ...] = ()
    impossible: tuple["Predicate", ...] = ()

    def __post_init__(self) -> None:
        if not self.columns:
            raise ValueError("a domain needs at least one column")
        if len({column.name for column in self.columns}) < len(self.columns):
            raise ValueError("two columns have the same name")

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(column.size for column in self.columns)

    @property
    def size(self) -> int:
        """The number of distinct rows that could exist: the paper's |X|."""
        return math.prod(self.shape)

    def index(self, name: str) -> int:
        for position, column in enumerate(self.columns):
            if column.name == name:
                return position
        raise KeyError(f"no column named {name!r}")

    def every_cell(self) -> Codes:
        """One record for each cell, the last column varying fastest. For small domains."""
        return np.indices(self.shape, dtype=np.uint16).reshape(len(self.shape), -1)

    def checked(self, codes: NDArray[np.integer]) -> Codes:
        """`codes` in the layout that the kernels expect, or a ValueError if they do not fit."""
        if codes.ndim != 2 or len(codes) != len(self.columns) or codes.dtype.kind not in "iu":
            raise ValueError(f"codes must be whole numbers shaped ({len(self.columns)}, rows)")
        for column, cells in zip(self.columns, codes, strict=True):
            if cells.size and not 0 <= cells.min() <= cells.max() < column.size:
                raise ValueError(f"column {column.name!r} has a code outside 0..{column.size - 1}")
        return np.ascontiguousarray(codes, dtype=np.uint16)
