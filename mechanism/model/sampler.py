"""Draws records from the model, by Metropolis steps that each redraw one value of one record.

A value is proposed from its column's shares. The energy is Σ stiffness · (value − aim)² / 2 over
the survey's values, counted in records, plus the like for the distance by which each slab is
missed. So the records are as near to independent columns as the evidence allows.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mechanism.domain import Codes, Domain
from mechanism.estimates import Reals
from mechanism.kernels.bitsets import BitIndex, Bits, ones, transposed
from mechanism.kernels.intrinsics import LANES, add, load, lowest_bit, multiply, splat, store
from mechanism.kernels.jit import kernel
from mechanism.marginals import Marginal
from mechanism.model.bins import Shares
from mechanism.model.products import ScoreProducts
from mechanism.predicates import columns_of
from mechanism.records import Halfspace

Floats = NDArray[np.float32]
Positions = NDArray[np.int64]
Values = NDArray[np.uint16]

_SLAB_STIFFNESS = 0.3
_POOL = 2**18


def independent_records(shares: Sequence[Shares], count: int, rng: np.random.Generator) -> Codes:
    return np.stack([rng.permutation(_quantiles(each, count)) for each in shares])


def _quantiles(shares: Shares, count: int) -> Values:
    """`count` values in order, each within one copy of its share."""
    marks = (np.arange(count) + 0.5) / count
    return np.minimum(np.searchsorted(np.cumsum(shares), marks), len(shares) - 1).astype(np.uint16)


class Sampler:
    """Its vectors have the `products`, and then the cells of each of the `marginals`."""

    def __init__(
        self,
        domain: Domain,
        records: Codes,
        shares: Sequence[Shares],
        products: ScoreProducts | None,
        marginals: Sequence[Marginal],
        slabs: Sequence[Halfspace],
        grain: float,
    ) -> None:
        self.records = records.copy()
        self._pools = [_quantiles(each, _POOL) for each in shares]
        self._products = _Products(self.records, products)
        self._cells = _Cells(domain, self.records, marginals)
        self._slabs = _Slabs(domain, self.records, slabs, grain)

    @property
    def totals(self) -> Reals:
        return np.concatenate([self._products.totals, self._cells.counts])

    def sweep(self, aims: Reals, stiffness: Reals, rng: np.random.Generator) -> None:
        """Offer each record a new value in each column."""
        products, cells, slabs = self._products, self._cells, self._slabs
        count, split = self.records.shape[1], len(products.totals)
        products.aim(aims[:split], stiffness[:split])
        force = stiffness[split:] * (cells.counts - aims[split:])
        pulls = np.stack([force, stiffness[split:] / 2], axis=1).astype(np.float32)
        for column, values in enumerate(self.records):
            proposals = self._pools[column][rng.integers(_POOL, size=count)]
            _redraw(
                values,
                proposals,
                np.asarray(rng.standard_exponential(count), np.float32),
                products.of_column(column),
                (cells.of_record, cells.counts, pulls, *cells.by_column[column]),
                (slabs.members, slabs.bounds, *slabs.changes(column, proposals)),
            )
            products.settle(column)
            slabs.settle(column, values)
        products.recount()


class _Products:
    """Each record's features, and square matrices for their products, padded to whole lanes."""

    def __init__(self, records: Codes, products: ScoreProducts | None) -> None:
        self._records, self._products = records, products
        width = 0 if products is None else -(-len(products.means) // LANES) * LANES
        self._features = np.zeros((records.shape[1], width), np.float32)
        self._misses, self._stiffness = np.zeros((2, width, width), np.float32)
        self._columns: dict[int, tuple[int, Floats]] = {}
        self.totals: Reals = np.empty(0)
        if products is not None:
            self._features[:, : len(products.means)] = products.features(records)
            for each in products.columns:
                self._columns[each.axis.column] = each.start, each.features.astype(np.float32)
            self.recount()

    def recount(self) -> None:
        """Within a sweep the totals move with the features, which only stand in for the scores."""
        if self._products is not None:
            self.totals = self._products.totals(self._records, self._features)

    def aim(self, aims: Reals, stiffness: Reals) -> None:
        if (products := self._products) is not None:
            for places in ((products.first, products.second), (products.second, products.first)):
                self._misses[places], self._stiffness[places] = self.totals - aims, stiffness

    def of_column(self, column: int) -> tuple[Floats, Floats, Floats, int, Floats]:
        start, by_value = self._columns.get(column, (0, np.empty((0, 0), np.float32)))
        return self._features, self._misses, self._stiffness, start, by_value

    def settle(self, column: int) -> None:
        """The kernel keeps only the column's own rows of the misses."""
        *_, start, by_value = self.of_column(column)
        own = slice(start, start + by_value.shape[1])
        self._misses[:, own] = self._misses[own].T.copy()


class _Cells:
    """The marginals' cells, end to end."""

    def __init__(self, domain: Domain, records: Codes, marginals: Sequence[Marginal]) -> None:
        starts = np.cumsum([0, *(each.size for each in marginals)])
        self.of_record = np.empty((len(marginals), records.shape[1]), np.uint16)
        self.counts = np.empty(starts[-1])
        touching: list[list[tuple[int, NDArray[np.int32]]]] = [[] for _ in records]
        for number, each in enumerate(marginals):
            self.of_record[number] = each.cells(records)
            self.counts[starts[number] : starts[number + 1]] = each.counts(records)
            for axis, offsets in zip(each.axes, each.offsets(), strict=True):
                touching[axis.column].append((number, offsets))
        # For each column: the marginals that it is in, their first cells, and each value's offsets.
        self.by_column = []
        for size, found in zip(domain.shape, touching, strict=True):
            numbers = np.array([number for number, _ in found], np.int64)
            table = np.array([offsets for _, offsets in found], np.int32).reshape(-1, size)
            self.by_column.append((numbers, starts[numbers], np.ascontiguousarray(table.T)))


class _Slabs:
    """Which records are in each slab. A row of `bounds` is its count, its low and its high."""

    def __init__(
        self, domain: Domain, records: Codes, slabs: Sequence[Halfspace], grain: float
    ) -> None:
        self._index = BitIndex(domain, records)
        self._programs = [self._index.program(each.predicate) for each in slabs]
        self.members = self._index.run_all(self._programs)
        self.bounds = np.empty((len(slabs), 3), np.float32)
        touching: list[list[int]] = [[] for _ in records]
        for number, each in enumerate(slabs):
            self.bounds[number] = ones(self.members[number]), each.low / grain, each.high / grain
            for column in columns_of(each.predicate):
                touching[column].append(number)
        self._by_column = [np.array(numbers, np.int64) for numbers in touching]

    def changes(self, column: int, proposals: Values) -> tuple[Positions, Bits]:
        """The slabs that name `column`, and those of them that each record would enter or leave."""
        numbers = self._by_column[column]
        self.settle(column, proposals)
        proposed = self._index.run_all([self._programs[number] for number in numbers])
        return numbers, transposed(proposed ^ self.members[numbers], len(proposals))

    def settle(self, column: int, values: Values) -> None:
        if len(self._by_column[column]):
            self._index.set_column(column, values)


@kernel
def _redraw(
    values: Values,
    proposals: Values,
    allowances: Floats,
    products: tuple[Floats, Floats, Floats, int, Floats],
    survey: tuple[Values, Reals, Floats, Positions, Positions, NDArray[np.int32]],
    slabs: tuple[Bits, Floats, Positions, Bits],
) -> None:
    """Offer each record its proposal. A row of `pulls` is a cell's force and half its stiffness."""
    features, misses, stiffness, start, by_value = products
    cells, counts, pulls, marginals, starts, offsets = survey
    members, bounds, numbers, changes = slabs
    parts, summed = features.shape[1] // LANES, np.zeros((1, LANES), np.float32)
    for record in range(len(values)):
        old, new = values[record], proposals[record]
        if old == new:
            continue
        total = splat(0.0)
        for own in range(by_value.shape[1]):
            move = by_value[new, own] - by_value[old, own]
            whole, half, row = splat(move), splat(move * np.float32(0.5)), (start + own) * parts
            for part in range(parts):
                others = load(features, record * parts + part)
                midway = add(load(misses, row + part), multiply(half, others))
                pull = multiply(load(stiffness, row + part), midway)
                total = add(total, multiply(pull, multiply(whole, others)))
        store(summed, 0, total)
        energy = np.float32(0)
        for lane in range(LANES):
            energy += summed[0, lane]
        for term in range(len(marginals)):
            shift = offsets[new, term] - offsets[old, term]
            cell = starts[term] + cells[np.uint64(marginals[term]), record]
            source, target = np.uint64(cell), np.uint64(cell + shift)
            curve = (pulls[source, 1] + pulls[target, 1]) * np.float32(shift != 0)
            energy += pulls[target, 0] - pulls[source, 0] + curve
        flag = np.uint64(1) << np.uint64(record & 63)
        for word in range(changes.shape[1]):
            bits = changes[record, word]
            while bits:
                slab = numbers[64 * word + lowest_bit(bits)]
                bits &= bits - np.uint64(1)
                step = -1 if members[slab, record >> 6] & flag else 1
                inside, low, high = bounds[slab, 0], bounds[slab, 1], bounds[slab, 2]
                before = max(low - inside, inside - high, 0)
                after = max(low - inside - step, inside + step - high, 0)
                energy += np.float32(_SLAB_STIFFNESS / 2 * (after * after - before * before))
        if energy >= allowances[record]:
            continue
        values[record] = new
        for own in range(by_value.shape[1]):
            whole, row = splat(by_value[new, own] - by_value[old, own]), (start + own) * parts
            for part in range(parts):
                moved = multiply(whole, load(features, record * parts + part))
                store(misses, row + part, add(load(misses, row + part), moved))
        for own in range(by_value.shape[1]):
            features[record, start + own] = by_value[new, own]
        for term in range(len(marginals)):
            shift = offsets[new, term] - offsets[old, term]
            cell = starts[term] + cells[np.uint64(marginals[term]), record]
            cells[np.uint64(marginals[term]), record] += shift
            source, target = np.uint64(cell), np.uint64(cell + shift)
            pulls[source, 0] -= 2 * pulls[source, 1]
            pulls[target, 0] += 2 * pulls[target, 1]
            counts[source] -= 1
            counts[target] += 1
        for word in range(changes.shape[1]):
            bits = changes[record, word]
            while bits:
                slab = numbers[64 * word + lowest_bit(bits)]
                bits &= bits - np.uint64(1)
                bounds[slab, 0] += -1 if members[slab, record >> 6] & flag else 1
                members[slab, record >> 6] ^= flag
