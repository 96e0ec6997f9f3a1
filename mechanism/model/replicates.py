"""Other weightings of the records, each a draw of what the releases leave unknown.

A replicate starts as a change δ that the true table might differ by, and a draw of each release's
noise. What a fit to those noisy counts would have put right is then taken out again.
"""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import combinations, cycle, islice
from typing import NamedTuple

import numpy as np

from mechanism.domain import Codes, Column, Domain
from mechanism.estimates import Reals
from mechanism.kernels.intrinsics import LANES
from mechanism.marginals import Axis, Marginal
from mechanism.model.bins import margins, random_ranges
from mechanism.model.estimator import Pause, no_pause
from mechanism.model.measured import BLOCK, Draws, Measured, gathered
from mechanism.model.walk import Lanes

_STEPS = 80
_SECONDS_TO_A_PAUSE = 0.05
# Every pair of columns gets an effect, unless the table is very wide.
_LEAST_PAIRS, _MOST_PAIRS, _TRIPLES = 110, 800, 50
# The variance of a random interaction, for each unit of its columns' dependence.
_STRENGTH = {2: 2.0, 3: 0.01}
_LEAST_DEPENDENCE = 0.01


class Scales(NamedTuple):
    """How large the two kinds of error are, as multiples of their usual size.

    `random` is the survey's noise, and the chance by which whole records fall where they do.
    `systematic` is dependence between columns that the survey missed, or that the fit damped.
    """

    random: float
    systematic: float


def conditioned(
    measured: Measured,
    prior: Draws,
    noise: Draws,
    variances: Reals,
    weights: Reals,
    pause: Pause = no_pause,
) -> Draws:
    """Deviations that add up to 0 in each replicate. Each half is solved on a core of its own."""

    def half(start: int) -> Lanes:
        part = slice(start, start + LANES)
        return measured.conditioned(prior[:, part], noise[:, part], variances, _STEPS)

    with ThreadPoolExecutor(2) as pool:
        halves = [pool.submit(half, start) for start in (0, LANES)]
        while wait(halves, _SECONDS_TO_A_PAUSE).not_done:
            pause()
    deviations = np.hstack([each.result() for each in halves])
    totals = deviations.sum(axis=0, dtype=np.float64) / weights.sum()
    return np.asarray(deviations - np.outer(weights.astype(np.float32), totals.astype(np.float32)))


def interactions(domain: Domain, records: Codes, weights: Reals, rng: np.random.Generator) -> Draws:
    """`LANES` random changes to the weights, each a sum of effects on pairs and triples of columns.

    Columns that depend strongly on each other get large effects: more of that is left to miss.
    """
    varying = [column for column, size in enumerate(domain.shape) if size > 1]
    pairs = list(combinations(varying, 2))
    taken = min(max(len(pairs), _LEAST_PAIRS), _MOST_PAIRS)
    chosen = [pairs[i] for i in islice(cycle(rng.permutation(len(pairs))), taken)]
    if len(varying) > 2:
        chosen += [tuple(rng.choice(varying, 3, replace=False)) for _ in range(_TRIPLES)]
    # On a narrow table the same columns come up again and again.
    strengths = {
        width: _STRENGTH[width] / max(count / max(math.comb(len(varying), width), 1), 1)
        for width, count in ((2, taken), (3, _TRIPLES))
    }
    marginals = [Marginal(tuple(_bands(c, domain.columns[c], rng) for c in cs)) for cs in chosen]
    totals = np.zeros((len(weights), LANES), np.float32)
    for start in range(0, len(marginals), BLOCK):
        totals += _summed(marginals[start : start + BLOCK], strengths, records, weights, rng)
    return np.asarray(totals * weights[:, None], np.float32)


def _summed(
    marginals: Sequence[Marginal],
    strengths: Mapping[int, float],
    records: Codes,
    weights: Reals,
    rng: np.random.Generator,
) -> Draws:
    """For each record, the sum of a random effect on each of at most `BLOCK` marginals."""
    members = np.zeros((1, len(weights), BLOCK), np.uint32)
    effects, start = [np.zeros((1, LANES), np.float32)], 1
    for row, marginal in zip(members[0].T, marginals, strict=False):
        cells = marginal.cells(records)
        shares = np.bincount(cells, weights, marginal.size) / weights.sum()
        effect = _effect(shares.reshape([axis.size for axis in marginal.axes]), rng)
        effects.append(effect * strengths[len(marginal.axes)] ** 0.5)
        row[:], start = cells + start, start + marginal.size
    return gathered(np.concatenate(effects, dtype=np.float32), members)


def _bands(position: int, column: Column, rng: np.random.Generator) -> Axis:
    """A few random ranges of an ordered column, so that neighbours lean together."""
    if not column.ordered:
        return Axis(position, tuple((rng.permutation(column.size) % 24).tolist()))
    return random_ranges(position, column, 2 ** int(rng.integers(5)), rng)


def _effect(shares: Reals, rng: np.random.Generator) -> Draws:
    """A row of draws for each cell. They would move no margin of independent columns."""
    draws = rng.standard_normal((*shares.shape, LANES), np.float32)
    independent = math.prod(each := margins(shares))
    for axis, margin in enumerate(each):
        draws -= (draws * margin[..., None]).sum(axis=axis, keepdims=True)
    dependence = 2 * np.sum(shares * np.log((shares + 1e-12) / (independent + 1e-12)))
    return np.asarray(draws.reshape(-1, LANES) * np.sqrt(dependence + _LEAST_DEPENDENCE))
