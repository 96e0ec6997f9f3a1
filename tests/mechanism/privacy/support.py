"""A small table with a plan, and noise that a test can steer or inspect."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import product

import numpy as np

from mechanism.planning.planner import make_plan
from mechanism.policy import Policy
from mechanism.privacy.table import PrivateTable
from tests.noise import SeededNoise
from tests.tables import domain_of, uniform_codes

ROWS = 20_000
DOMAIN = domain_of(3, 4, 5, 2)
CODES = uniform_codes(DOMAIN, ROWS)
TABLE = PrivateTable(DOMAIN, CODES)


@cache
def plan_of(mechanism="median", wide=True):
    plan = make_plan(ROWS, Policy(1, 1e-6, 0.05, mechanism=mechanism))
    return replace(plan, wide=wide) if mechanism == "median" else plan


class Silent(SeededNoise):
    """Adds nothing, and keeps what it was given."""

    def __init__(self):
        super().__init__()
        self.drawn = []

    def gaussian(self, counts, sigma):
        self.drawn.append((np.array(counts, object), sigma))
        return list(counts)

    laplace = gaussian


def slow_clip(vector, squared_bound):
    square = sum(entry**2 for entry in vector)
    if square <= squared_bound:
        return vector
    length = math.isqrt(square) + (math.isqrt(square) ** 2 < square)
    return [int(Fraction(entry * math.isqrt(squared_bound), length)) for entry in vector]


def neighbours_in(domain, max_rows):
    """Tables that differ in one person: absent, or with any rows up to `max_rows`."""
    people = product(range(max_rows + 1), repeat=domain.size)
    return [
        PrivateTable(domain, domain.every_cell(), np.add(rows, 2**58))
        for rows in people
        if sum(rows) <= max_rows
    ]


def largest_squared_distance(vectors):
    vectors = np.array(vectors, object)
    return ((vectors[:, None] - vectors) ** 2).sum(axis=2).max()
