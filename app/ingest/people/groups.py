"""How a column's values group a table's rows, from a sample of the values in bounded memory."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from app.ingest.rows import Wholes

_SAMPLED = 2_000


class Groups:
    """Follows the values with the lowest hashes, so it sees all their rows, in any order."""

    def __init__(self) -> None:
        self.rows = 0
        self._hashes: Wholes = np.empty(0, np.int64)
        self._sizes: Wholes = np.empty(0, np.int64)
        self._runs: Wholes = np.empty(0, np.int64)
        self._keys = pa.array([], pa.string())
        self._last = -1
        self._traits: dict[int, Wholes] | None = None
        """For each other column that may be constant within a group: its value there, or -1."""

    def add(
        self, keys: pa.Array, hashes: Wholes, which: NDArray[np.int32], traits: Mapping[int, Wholes]
    ) -> None:
        """`which` says which of the `keys` each row holds. One that is no value has the hash -1.

        `traits` are other columns, as a hash for each row.
        """
        hashes = hashes[which]
        starts = np.diff(hashes, prepend=self._last) != 0
        self._last = int(hashes[-1]) if len(hashes) else self._last
        chosen = hashes >= 0
        self.rows += int(chosen.sum())
        if len(self._hashes) == _SAMPLED:
            chosen &= hashes <= self._hashes[-1]
        found, first, group = np.unique(
            np.concatenate([self._hashes, hashes[chosen]]), return_index=True, return_inverse=True
        )

        def summed(old: Wholes, new: Wholes) -> Wholes:
            sums = np.bincount(group, np.concatenate([old, new]), len(found))
            return sums[:_SAMPLED].astype(np.int64)

        places = np.concatenate([np.arange(len(self._keys)), len(self._keys) + which[chosen]])
        self._keys = pa.concat_arrays([self._keys, keys]).take(places[first[:_SAMPLED]])
        self._hashes = found[:_SAMPLED]
        self._sizes = summed(self._sizes, np.ones(chosen.sum(), np.int64))
        self._runs = summed(self._runs, starts[chosen].astype(np.int64))
        known = dict.fromkeys(traits, found[:0]) if self._traits is None else self._traits
        self._traits = {}
        for at in known.keys() & traits.keys():
            cells = np.concatenate([known[at], traits[at][chosen]])
            constant = cells[first]
            constant[group[cells != constant[group]]] = -1
            if 50 * np.count_nonzero(constant[:_SAMPLED] < 0) <= len(self._hashes):
                self._traits[at] = constant[:_SAMPLED]

    def follows(self, trait: int) -> bool:
        """Whether that other column may yet prove constant within the groups."""
        return self._traits is None or trait in self._traits

    @property
    def values(self) -> int:
        """How many different values there are: an estimate, beyond those that are sampled."""
        return round(self.rows * len(self._sizes) / max(int(self._sizes.sum()), 1))

    @property
    def repeated(self) -> int:
        return int(np.count_nonzero(self._sizes > 1))

    @property
    def balanced(self) -> bool:
        """Whether the groups are far more equal in size than chance makes them, as in a panel."""
        return bool(self._sizes.mean() >= 1.8 and 4 * self._sizes.var() < self._sizes.mean() - 1)

    @property
    def together(self) -> bool:
        """Whether each value's rows follow one another, and not because amounts were sorted.

        Amounts are much commoner in some part of their range than in another.
        """
        parts = [part.mean() for part in np.array_split(self._sizes[self._order()], 5)]
        return bool(self._runs.mean() < 1.05 and max(max(parts) / 1.5, 1.5) <= min(parts))

    def _order(self) -> Wholes:
        keys = [(len(key), key) for key in self._keys.to_pylist()]
        return np.array(sorted(range(len(keys)), key=keys.__getitem__), np.int64)

    @property
    def has_trait(self) -> bool:
        """Whether another column is constant within the groups, as a person's sex is."""
        order = self._order()
        order = order[self._sizes[order] > 1]
        return any(
            _is_trait(constant[order], self._sizes[order])
            for constant in (self._traits or {}).values()
        )


def _is_trait(constant: Wholes, sizes: Wholes) -> bool:
    """`constant` is in the order of the groups' keys."""
    steady = constant[constant >= 0]
    if len(steady) < 10 or 50 * len(steady) < 49 * len(constant):
        return False
    shares = np.unique(steady, return_counts=True)[1] / len(steady)
    agree = float(shares @ shares)
    # A band of the key changes seldom from one key to the next, and its label always.
    changes = np.count_nonzero(np.diff(steady)) / len(steady)
    free = 2 * changes > 1 - agree > 0.2 and 3 * len(shares) <= len(steady)
    return bool(free and agree ** int(sizes.sum() - len(sizes)) < 1e-6)
