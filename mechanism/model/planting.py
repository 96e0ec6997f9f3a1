"""Moves records to where a hard answer shows mass.

A fit changes one value at a time, so it cannot find a set that is several values away from every
record. Planting puts records there, and the fit then keeps them.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mechanism.domain import Codes, Domain
from mechanism.kernels.bitsets import BitIndex, allowed, unpacked
from mechanism.model.bins import Shares
from mechanism.predicates import And, In, Predicate
from mechanism.tabulation import Cells, Tabulation

_ATTEMPTS = 8


def plant(
    domain: Domain,
    records: Codes,
    predicate: Predicate,
    wanted: int,
    shares: Sequence[Shares],
    rng: np.random.Generator,
) -> Codes:
    """Records of which about `wanted` satisfy `predicate`; fewer if it is hard to satisfy."""
    records = records.copy()
    for _ in range(_ATTEMPTS):
        inside = _satisfied(domain, records, predicate)
        outside = rng.permutation(np.flatnonzero(~inside))[: max(wanted - inside.sum(), 0)]
        if not len(outside):
            break
        moved = np.ascontiguousarray(records[:, outside])
        impose(predicate, moved, np.arange(len(outside)), shares, rng)
        arrived = _satisfied(domain, moved, predicate)
        records[:, outside[arrived]] = moved[:, arrived]
    return records


def settlers(
    records: Codes,
    cells: Cells,
    tabulation: Tabulation,
    empty: Sequence[int],
    shares: Sequence[Shares],
    rng: np.random.Generator,
) -> Codes:
    """A new record for each of the `empty` cells, copied from one in a cell as like it as any.

    `cells` are those of `records`. A cell whose condition is hard to satisfy may be missed.
    """
    order = rng.permutation(len(cells))
    held, first = np.unique(cells[order], return_index=True)
    shape = 2, *tabulation.shape  # the first place is 1 outside the table's condition
    places = np.array(np.unravel_index(held, shape))
    new = np.empty((len(records), len(empty)), np.uint16)
    for number, cell in enumerate(empty):
        shared = (places == np.array(np.unravel_index(cell, shape))[:, None]).sum(axis=0)
        new[:, number] = records[:, order[first[np.argmax(shared + rng.random(len(held)))]]]
        impose(tabulation.predicate([cell]), new, np.array([number]), shares, rng)
    return new


def _satisfied(domain: Domain, records: Codes, predicate: Predicate) -> NDArray[np.bool_]:
    return unpacked(BitIndex(domain, records).match(predicate), records.shape[1])


def impose(
    predicate: Predicate,
    records: Codes,
    which: NDArray[np.int64],
    shares: Sequence[Shares],
    rng: np.random.Generator,
) -> None:
    """Make each term of an AND true, and a random term of an OR. Later terms may undo earlier."""
    if isinstance(predicate, In):
        fitting = allowed(predicate)
        wrong = which[~fitting[records[predicate.column, which]]]
        odds = shares[predicate.column] * fitting
        records[predicate.column, wrong] = rng.choice(len(odds), len(wrong), p=odds / odds.sum())
    elif isinstance(predicate, And):
        # The terms on one column come first and must hold in the end, so they go last.
        for term in reversed(predicate.terms):
            impose(term, records, which, shares, rng)
    elif predicate.terms:
        choices = rng.integers(len(predicate.terms), size=len(which))
        for choice in np.unique(choices):
            impose(predicate.terms[choice], records, which[choices == choice], shares, rng)
