"""Small tables, and a slow evaluator that the fast ones are held to."""

import numpy as np

from mechanism.domain import Column, Domain
from mechanism.predicates import And, In


def matches(predicate, codes):
    """Which of the records, shaped (columns, records), satisfy the predicate."""
    if isinstance(predicate, In):
        allowed = np.array([predicate.mask >> cell & 1 for cell in range(predicate.size)], bool)
        return allowed[codes[predicate.column]]
    parts = np.array([matches(term, codes) for term in predicate.terms], bool)
    parts = parts.reshape(len(predicate.terms), codes.shape[1])
    return parts.all(axis=0) if isinstance(predicate, And) else parts.any(axis=0)


def domain_of(*sizes, ordered=False):
    return Domain(tuple(Column(f"c{i}", size, ordered) for i, size in enumerate(sizes)))


def uniform_codes(domain, rows, seed=0):
    rng = np.random.default_rng(seed)
    return np.stack([rng.integers(size, size=rows) for size in domain.shape]).astype(np.uint16)
