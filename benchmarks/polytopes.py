"""Polytopes like those that the server walks, at sizes that other samplers can manage too."""

import math
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from benchmarks.workload import conjunctions
from mechanism.domain import Codes, Domain
from mechanism.kernels.bitsets import BitIndex, packed, unpacked
from mechanism.model.polytope import Polytope

PREDICATES = 20
# A server at accuracy 1% holds 50,000 records between slabs of about ±0.0014 of the weight, which
# is ±0.3·√records. The same rule keeps a slab as tight, next to the free spread, at every size.
HALF_WIDTH = 0.3


@dataclass(frozen=True)
class Case:
    """`members` and `predicates` have a row for each set, and a column for each record."""

    polytope: Polytope
    members: NDArray[np.bool_]
    predicates: NDArray[np.bool_]


def make_case(domain: Domain, codes: Codes, records: int, slabs: int) -> Case:
    """The records are random rows, and slabs and predicates are workload queries that split them.

    The slabs lie around the answers of one random weighting, as hard answers lie around the truth.
    """
    rng = np.random.default_rng([records, slabs])
    chosen = rng.choice(codes.shape[1], records, replace=False)
    index = BitIndex(domain, np.ascontiguousarray(codes[:, chosen]))
    matches = (unpacked(index.match(query), records) for query in conjunctions(domain, seed=0))
    splitting = (flags for flags in matches if flags.any() and not flags.all())
    predicates, members = np.split(list(islice(splitting, PREDICATES + slabs)), [PREDICATES])
    answers, half = members @ rng.dirichlet(np.ones(records)), HALF_WIDTH / math.sqrt(records)
    polytope = Polytope.of(records, packed(members), answers - half, answers + half)
    return Case(polytope, members, predicates)
