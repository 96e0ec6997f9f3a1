"""Sets of columns that between them hold every triple."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations


def covering(
    sizes: Mapping[int, int], known: Iterable[Sequence[int]], most_cells: int
) -> Iterator[list[int]]:
    """For the triples that no `known` set holds, those of fewest cells first.

    Each set starts from one, and takes in the column that brings most others for its size.
    """

    def cells(columns: Sequence[int]) -> int:
        return math.prod(sizes[column] for column in columns)

    def gain(column: int) -> float:
        brought = (tuple(sorted((*pair, column))) in left for pair in combinations(chosen, 2))
        return sum(brought) / math.log(sizes[column] + 1)

    left: set[tuple[int, ...]] = set(combinations(sorted(sizes), 3))
    for columns in known:
        left -= set(combinations(sorted(columns), 3))
    while left:
        chosen = list(min(sorted(left), key=cells))
        while room := [c for c in sizes if c not in chosen and cells([*chosen, c]) <= most_cells]:
            if not gain(best := max(room, key=gain)):
                break
            chosen = sorted([*chosen, best])
        left -= set(combinations(chosen, 3))
        yield chosen
