"""What is still known of a table after up to so many of its rows have changed."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from mechanism.estimates import Reals, signs
from mechanism.records import Halfspace
from mechanism.sums import NoisySum
from mechanism.tabulation import NoisyTable

Release = TypeVar("Release", bound=NoisyTable | NoisySum)

# The most that the changes can move a value is taken as so many standard deviations.
_SIGMAS = 2


def widened(cut: Halfspace, changes: int, rows: int) -> Halfspace:
    return replace(cut, low=max(cut.low - changes, 0), high=min(cut.high + changes, rows))


def aged(released: Release, changes: int) -> Release:
    """The release as evidence about the present rows."""
    by_one_row = 2 * released.question.bound if isinstance(released, NoisySum) else 1
    return replace(released, sigma=released.sigma + changes * by_one_row / _SIGMAS)


def drift(weights: Reals, changes: int) -> Reals:
    """Deviations to add to those of records of these weights, for statistics of whole records.

    A likely range then holds so many rows of typical influence, all pulling the same way.
    """
    spread = np.sqrt(weights / weights.sum()) * changes / _SIGMAS
    return np.asarray(spread[:, None] * signs(len(weights), np.random.default_rng(changes)))
