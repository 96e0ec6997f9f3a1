"""Cross-tabs of any shape: their cells, the sums that are checked, and their released counts."""

import hashlib
import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mechanism import predicates
from mechanism.domain import Codes, Domain
from mechanism.kernels.bitsets import BitIndex, allowed, term_of, unpacked
from mechanism.kernels.jit import kernel
from mechanism.marginals import Axis, Counts, Marginal, Measurement
from mechanism.predicates import EVERYTHING, And, In, Predicate, all_of, any_of, negate
from mechanism.rules import Rules, holds_always, possible_cells

MOST_CELLS = 2**24

Cells = NDArray[np.int32]
Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Tabulation:
    """The rows that satisfy `where`, divided by each of `axes` and then by each of `splits`.

    A split has two bins: false, then true. Cells are numbered with the last divider varying
    fastest. A row is in one cell at most, whatever the dividers are.

    `impossible` are the domain's rules. They bear on what is proved of the cells, and are no part
    of the definition: equality, `key` and the stored form leave them out.
    """

    where: Predicate = EVERYTHING
    axes: tuple[Axis, ...] = ()
    splits: tuple[Predicate, ...] = ()
    impossible: Rules = field(default=(), compare=False, repr=False)

    @classmethod
    def by_columns(cls, domain: Domain, where: Predicate, columns: Iterable[int]) -> Self:
        axes = tuple(Axis.whole(column, domain.shape[column]) for column in columns)
        return cls(where, axes, impossible=domain.impossible)

    def under(self, impossible: Rules) -> Self:
        """The same cells, in a domain with these rules."""
        return self if impossible is self.impossible else replace(self, impossible=impossible)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return (*(axis.size for axis in self.axes), *(2 for _ in self.splits))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def _marginal(self) -> Marginal:
        return Marginal(self.axes)

    @cached_property
    def columns(self) -> frozenset[int]:
        named = map(predicates.columns_of, (self.where, *self.splits))
        return frozenset(axis.column for axis in self.axes).union(*named)

    @cached_property
    def key(self) -> bytes:
        """16 bytes that name the tabulation, from its definition alone."""
        return hashlib.blake2b(json.dumps(self.to_json()).encode(), digest_size=16).digest()

    @cached_property
    def possible(self) -> Flags:
        """False for each cell that, by the definition and the rules, no row can be in."""
        possible = np.ones(self.shape, np.bool_) & self._may_hold(self.where)
        for divider, split in enumerate(self.splits, len(self.axes)):
            sides = self._may_hold(split), self._may_hold(negate(split))
            possible &= np.where(self._along(np.array([False, True]), divider), *sides)
        if self.impossible:
            dividers = [*((axis.column, axis.array) for axis in self.axes), *self.splits]
            possible &= possible_cells(self.impossible, self.where, dividers)
        return np.reshape(possible, -1)

    @cached_property
    def exhaustive(self) -> bool:
        """Whether it is proved that every row is in one of the cells."""
        return holds_always(self.impossible, self.where)

    def _may_hold(self, predicate: Predicate) -> Flags:
        """For each bin of the axes, whether it may have a row that satisfies the predicate."""
        if not isinstance(predicate, In):
            conjunction = isinstance(predicate, And)
            result = np.array(conjunction)
            for holds in map(self._may_hold, predicate.terms):
                result = result & holds if conjunction else result | holds
            return result
        result = np.array(True)
        for divider, axis in enumerate(self.axes):
            if axis.column == predicate.column:
                touched = np.bincount(axis.array[allowed(predicate)], minlength=axis.size) > 0
                result = result & self._along(touched, divider)
        return result

    def _along(self, flags: Flags, divider: int) -> Flags:
        return flags.reshape(-1, *[1] * (len(self.shape) - divider - 1))

    def require_in(self, domain: Domain) -> None:
        """Raises ValueError unless it fits the domain. The kernels check no bounds."""
        for predicate in (self.where, *self.splits):
            predicates.require_in(domain, predicate)
        for axis in self.axes:
            known = 0 <= axis.column < len(domain.shape)
            if not known or len(axis.bins) != domain.shape[axis.column] or min(axis.bins) < 0:
                raise ValueError("the tabulation belongs to another domain")
        if self.size > MOST_CELLS:
            raise ValueError(f"{self.size} groups are too many")

    def cells(self, codes: Codes, index: BitIndex) -> Cells:
        """The cell of each record of `codes`, which `index` indexes; `size` where it has none."""
        records = codes.shape[1]
        cells = self._marginal.cells(codes) if self.axes else np.zeros(records, np.int32)
        for split in self.splits:
            cells += cells + unpacked(index.match(split), records)
        if self.where != EVERYTHING:
            _leave_out(cells, unpacked(index.match(self.where), records), self.size)
        return cells

    def predicate(self, cells: Iterable[int]) -> Predicate:
        """The condition that a row is in one of these cells."""
        chosen = np.zeros(self.size, np.bool_)
        chosen[list(cells)] = True
        return all_of((self.where, self._covering(chosen.reshape(self.shape), 0)))

    def _covering(self, chosen: NDArray[np.bool_], depth: int) -> Predicate:
        """Bins with the same choice among the later dividers share a term, so a box is one AND."""
        if chosen.all() or not chosen.any():
            return EVERYTHING if chosen.any() else predicates.NOTHING
        alike: dict[bytes, list[int]] = {}
        for number in np.flatnonzero(chosen.reshape(len(chosen), -1).any(axis=1)).tolist():
            alike.setdefault(chosen[number].tobytes(), []).append(number)
        return any_of(
            all_of((self._among(depth, bins), self._covering(chosen[bins[0]], depth + 1)))
            for bins in alike.values()
        )

    def _among(self, divider: int, bins: list[int]) -> Predicate:
        if divider >= len(self.axes):
            split = self.splits[divider - len(self.axes)]
            return EVERYTHING if len(bins) == 2 else split if bins[0] else negate(split)
        axis = self.axes[divider]
        return term_of(axis.column, np.isin(axis.array, bins))

    def to_json(self) -> dict[str, Any]:
        return {
            "where": predicates.to_json(self.where),
            "axes": self._marginal.to_json(),
            "splits": list(map(predicates.to_json, self.splits)),
        }

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> Self:
        return cls(
            predicates.from_json(document["where"]),
            Marginal.from_json(document["axes"]).axes,
            tuple(map(predicates.from_json, document["splits"])),
        )


@dataclass(frozen=True, eq=False)
class Checklist:
    """Counts for the coin. Count k is of the rows in the cells `order[starts[k]:stops[k]]`.

    No cell stands twice in `order`, so a row is counted once at most in each count.
    """

    tabulation: Tabulation
    order: Counts
    starts: Counts
    stops: Counts

    def __post_init__(self) -> None:
        order, starts, stops = self.order, self.starts, self.stops
        if len(order) and not 0 <= order.min() <= order.max() < self.tabulation.size:
            raise ValueError("a checklist names a cell that its tabulation does not have")
        if len(order) and np.bincount(order).max() > 1:
            raise ValueError("a checklist names a cell twice")
        if starts.shape != stops.shape or not np.all(
            (starts >= 0) & (starts <= stops) & (stops <= len(order))
        ):
            raise ValueError("a checklist's counts must be runs of its order")

    @classmethod
    def of_cells(cls, tabulation: Tabulation) -> Self:
        """Each cell on its own."""
        cells = np.arange(tabulation.size)
        return cls(tabulation, cells, cells, cells + 1)

    def under(self, impossible: Rules) -> Self:
        """The same counts, in a domain with these rules."""
        return replace(self, tabulation=self.tabulation.under(impossible))

    def on(self, finer: Tabulation, parents: NDArray[np.integer]) -> Self:
        """The same counts, if cell c of `finer` lies in cell `parents[c]`; `size` or −1 is none."""
        rank = np.full(self.tabulation.size + 1, -1)
        rank[self.order] = np.arange(len(self.order))
        ranks = rank[parents]
        order = np.argsort(ranks, kind="stable")[np.count_nonzero(ranks < 0) :]
        return type(self)(finer, order, *np.searchsorted(ranks[order], [self.starts, self.stops]))

    def __len__(self) -> int:
        return len(self.starts)

    @cached_property
    def possible_cells(self) -> Counts:
        """For each count, how many of its cells can hold a row."""
        return self.sums(self.tabulation.possible)

    def sums(self, by_cell: NDArray[Any]) -> NDArray[Any]:
        """From a value, or a row of values, for each cell, one for each count."""
        kind = np.result_type(by_cell, np.int64)
        running = np.zeros((len(self.order) + 1, *by_cell.shape[1:]), kind)
        running[1:] = by_cell.take(self.order, axis=0)
        running.cumsum(axis=0, out=running)
        return np.asarray(running[self.stops] - running[self.starts])

    def predicate(self, position: int) -> Predicate:
        return self.tabulation.predicate(self.order[self.starts[position] : self.stops[position]])


@dataclass(frozen=True)
class NoisyTable:
    """A tabulation's released counts, unclipped, each with noise of standard deviation `sigma`."""

    tabulation: Tabulation
    sigma: float
    counts: Sequence[int]

    @classmethod
    def of(cls, measurement: Measurement) -> Self:
        axes = measurement.marginal.axes
        return cls(Tabulation(axes=axes), measurement.sigma, measurement.counts)

    def to_json(self) -> dict[str, Any]:
        return self.tabulation.to_json() | {"sigma": self.sigma, "counts": list(self.counts)}

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> Self:
        return cls(Tabulation.from_json(document), document["sigma"], document["counts"])


@kernel
def _leave_out(cells: Cells, inside: Flags, size: int) -> None:
    """Each record that is not `inside` goes to cell `size`, with no branch on what it holds."""
    for record in range(len(cells)):
        cells[record] = max(cells[record], np.int32(size * (not inside[record])))
