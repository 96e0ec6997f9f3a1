"""Sampling error: how the weights would differ in another sample of the same population."""

import hashlib

import numpy as np

from mechanism.estimates import REPLICATES, Reals


def sampling_deviations(weights: Reals, max_rows: int, *, fixed_total: bool) -> Reals:
    """A Bayesian bootstrap of rows that come `max_rows` at a time: the worst case for people.

    Each weight has a variance of `max_rows` times itself. The draws are seeded by the weights, so
    that the same releases give the same figures, and two datasets' draws are unrelated.
    """
    rng = np.random.default_rng(list(hashlib.blake2b(weights.tobytes(), digest_size=16).digest()))
    column = np.maximum(weights, 0)[:, None]
    drawn = max_rows * rng.standard_gamma(column / max_rows, (len(weights), REPLICATES))
    if fixed_total:
        drawn *= column.sum() / drawn.sum(axis=0)
    return np.asarray(drawn - column)
