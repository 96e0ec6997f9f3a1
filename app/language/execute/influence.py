"""One table on which all of a statement's estimates are linear, with each cell's influence."""

from collections.abc import Sequence
from itertools import chain, repeat

import numpy as np

from app.language.aggregates.influence import Linearised
from app.language.cells.grid import finest_axis, too_many_cells
from app.language.conditions.axes import unpack
from app.language.errors import QueryError
from app.language.execute.purchase import shared_terms
from app.language.limits import MAX_CELLS, MAX_SUM_WIDTH
from app.language.models.records import Records
from app.language.schema import Schema
from app.language.stacks.branches import Branch
from mechanism.domain import Codes
from mechanism.estimates import Reals
from mechanism.kernels.bitsets import BitIndex
from mechanism.marginals import Axis, Counts
from mechanism.model.bins import coarsened
from mechanism.model.forecast import Influence
from mechanism.predicates import all_of, atoms_of
from mechanism.tabulation import Tabulation

# Clipping leaves little of what fine bins tell, and a sum is stored with a vector for each cell.
# So an ordered column gets the first of these numbers of bins at which the entries are so few.
_COARSENINGS = (
    *((bins, 2**18) for bins in (128, 48, 24, 16, 12)),
    *((bins, 2**22) for bins in (8, 6, 4, 3, 2)),
)
# Where the table itself will be bought, it may have as many cells as for a sum this wide.
_TABLE_WIDTH = 16
# Each cell of a bought table has its own noise, so these bins are tried for it too. The second
# number is for the survey weights.
_TABLES = (2, 1), (2, 2), (4, 1), (8, 1)
# Of an influence whose square is still a float.
_LARGEST = 1e100


def influence_on(
    estimates: Sequence[tuple[Linearised, Sequence[Branch]]],
    gradients: Reals | None,
    records: Records,
    schema: Schema,
) -> Influence:
    """On the `gradients` of the shown estimates, or else on each, and then on all the others.

    It is that of one dataset's rows, which reach each of the `estimates` through its branches.
    It has no vectors if a sum of them would be too wide. Raises QueryError.
    """
    domain, width = schema.domain, sum(each.width for each, _ in estimates)
    through = [[_through(branch, each) for branch in branches] for each, branches in estimates]
    parts = list(chain(*through))
    if not parts:
        raise QueryError("invalid_query", "spend narrows estimates, and this statement has none")
    weight = domain.index(schema.weight or "") if any(part.weighted for part in parts) else None
    where, own = shared_terms([part.tabulation for part in parts])
    codes, rows = records.model.records()
    inside = rows * (records.model.cells(Tabulation(where)) == 0)
    inside /= inside.sum() or 1
    masses = map(np.bincount, codes, repeat(inside), domain.shape)
    shares = [np.asarray(each + 1e-9, np.float64) for each in masses]

    dividers: dict[int, list[Counts]] = {}
    for axis in (axis for part in parts for axis in part.tabulation.axes):
        dividers.setdefault(axis.column, []).append(axis.array.astype(np.int64))
    if weight is not None:
        dividers.setdefault(weight, []).append(np.arange(domain.shape[weight]))
    cuts: dict[int, list[Counts]] = {}
    for atom in (atom for terms in own.values() for atom in atoms_of(all_of(terms))):
        cuts.setdefault(atom.column, []).append(unpack(atom.mask, atom.size).astype(np.int64))
    keys = frozenset[int]().union(*(part.keys for part in parts))

    def axis_of(column: int, bins: int) -> Axis:
        fine = finest_axis(column, [*dividers.get(column, ()), *cuts.get(column, ())])
        if column in keys or not domain.columns[column].ordered or fine.size <= bins + 1:
            return fine
        ranges = coarsened(column, domain.columns[column], shares[column], bins)
        return finest_axis(column, [ranges.array.astype(np.int64), *cuts.get(column, ())])

    def table_of(bins: int, weight_bins: int) -> Tabulation:
        axes = (
            axis_of(c, weight_bins if c == weight else bins) for c in sorted({*dividers, *cuts})
        )
        return Tabulation(where, tuple(a for a in axes if a.size > 1), impossible=domain.impossible)

    for bins, most in _COARSENINGS:
        tabulation = table_of(bins, bins)
        entries = tabulation.size * (width if width <= MAX_SUM_WIDTH else _TABLE_WIDTH)
        if entries <= most and tabulation.size <= MAX_CELLS:
            break
    else:
        raise too_many_cells("the one table that holds all these estimates, which must be bought,")
    if width > MAX_SUM_WIDTH:
        return Influence(tabulation, np.zeros((tabulation.size, 0)), [table_of(bins, 1)])
    tables = [tabulation, *(table_of(*each) for each in _TABLES if each[0] < bins)]

    examples = _examples(tabulation, shares)
    index, shown, others = BitIndex(domain, examples), [], []
    for (each, _), ways in zip(estimates, through, strict=True):
        vectors = np.zeros((tabulation.size, each.width))
        for part in ways:
            factors = 1.0 - Tabulation(all_of(own[part.tabulation])).cells(examples, index)
            if part.weighted and weight is not None:
                factors *= records.survey_weights[1].values[examples[weight]]
            found = np.nan_to_num(part.influence(examples), posinf=0, neginf=0)
            vectors += factors[:, None] * found
        shown.append(vectors[:, : each.shown])
        others.append(vectors[:, each.shown :])
    read = np.hstack(shown) if gradients is None else np.hstack(shown) @ gradients.T
    vectors = np.hstack([read, *others]) * tabulation.possible[:, None]
    sizes = np.abs(vectors).max(axis=0)
    measurable = (sizes > 1 / _LARGEST) & (sizes < _LARGEST)
    influence = Influence(tabulation, vectors[:, measurable], list(dict.fromkeys(tables)))
    return influence.uncertain(records.model)


def _through(branch: Branch, estimates: Linearised) -> Linearised:
    """In terms of the columns of the branch's dataset."""
    table = estimates.tabulation

    def influence(records: Codes) -> Reals:
        codes = np.zeros((max(table.columns, default=0) + 1, records.shape[1]), np.uint16)
        for axis in table.axes:
            codes[axis.column] = branch.column(axis.column, records)
        return estimates.influence(codes)

    keys = frozenset(key for key in map(branch.position, estimates.keys) if key is not None)
    return estimates._replace(tabulation=branch.tabulation(table), influence=influence, keys=keys)


def _examples(tabulation: Tabulation, shares: Sequence[Reals]) -> Codes:
    """A record for each cell, with the median value of each of its bins."""
    records = np.zeros((len(shares), tabulation.size), np.uint16)
    places = np.indices(tabulation.shape).reshape(-1, tabulation.size)
    for axis, place in zip(tabulation.axes, places, strict=True):
        order = np.argsort(axis.array, kind="stable")
        masses = np.bincount(axis.array, shares[axis.column])
        middles = np.cumsum(masses) - masses / 2
        medians = order[np.searchsorted(np.cumsum(shares[axis.column][order]), middles)]
        records[axis.column] = medians[place]
    return records
