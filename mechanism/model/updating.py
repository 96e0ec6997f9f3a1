"""Takes purchases and hard answers into a model, with no new fit of its records.

Each new count's target lies between the model's estimate and the release, as far along as their
two errors warrant, in every replicate. The weights are then raked to those targets while all
earlier releases are held where they are. So a release adds to what was known, however noisy it is.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mechanism.domain import Codes
from mechanism.estimates import Reals, stderr_of
from mechanism.kernels.intrinsics import LANES
from mechanism.model import planting
from mechanism.model.measurements import LinearMeasurement
from mechanism.model.raking import LIGHTEST, Raking
from mechanism.model.releases import Survey
from mechanism.model.replicates import HALVES, Deviations, balanced, by_halves, rescaling, signed
from mechanism.model.sum_update import with_sums
from mechanism.model.walk import Lanes

# A solve's time grows with its releases, so of the later ones it takes the most precise.
_MOST_RELEASES = 64
# And of the sums that come at once, as after a new fit: each entry takes a lane of a solve.
_MOST_ENTRIES = 1024
_STEPS = 20
_MOST_OVERRULING = 25


class WeightedRecords(NamedTuple):
    """`weights` and `deviations` are in rows, with a row for each of the `records`."""

    records: Codes
    weights: Reals
    deviations: Deviations


def updated(
    model: WeightedRecords,
    walked: Reals,
    survey: Survey,
    grain: float,
    earlier: Sequence[LinearMeasurement],
    new: Sequence[LinearMeasurement],
    rng: np.random.Generator,
) -> WeightedRecords:
    """`walked` is the factor by which the walk has moved each weight. New records come last."""
    tables = _most_precise([each for each in new if each.matrix is None])
    if tables:
        model = _with_tables(model, walked, survey, grain, earlier, tables, rng)
    sums = _most_precise([each for each in new if each.matrix is not None])
    while len(sums) > 1 and sum(len(each.values) for each in sums) > _MOST_ENTRIES:
        del sums[0]
    if sums:
        held = _most_precise([*earlier, *tables])
        model = WeightedRecords(model.records, *with_sums(*model, survey, grain, held, sums, rng))
    return model


def _with_tables(
    model: WeightedRecords,
    walked: Reals,
    survey: Survey,
    grain: float,
    earlier: Sequence[LinearMeasurement],
    new: Sequence[LinearMeasurement],
    rng: np.random.Generator,
) -> WeightedRecords:
    known = survey.domain, survey.shares, model.records, model.weights
    added, counts = planting.planted(*known, new, rng)
    records = np.ascontiguousarray(np.hstack([model.records, added]))
    halves = np.hsplit(np.pad(model.deviations, ((0, len(counts)), (0, 0))), HALVES)
    later = [*_most_precise(earlier), *new]
    raking, every = Raking.of(survey, records, grain, later), [*survey.measurements, *later]
    matrix, tables = raking.matrix, raking.matrix.spans[-len(new) :]
    fresh = slice(tables[0].start, None)

    targets = matrix.times(np.append(model.weights, np.full(len(counts), LIGHTEST)))
    before = [matrix.times_lanes(half)[fresh] for half in halves]
    misses = (matrix.each([each.values for each in every]) - targets)[fresh]
    # A miss beyond the noise shows the model wrong, whatever it took its error to be.
    shown = misses**2 - matrix.each([each.surprise for each in every])[fresh] ** 2
    claimed, noise = stderr_of(np.hstack(before, dtype=np.float64)) ** 2, raking.sigmas[fresh]
    doubt = np.maximum(claimed, shown)
    trust = doubt / (doubt + noise**2)
    targets[fresh] += trust * misses
    # The replicates lack what the miss showed, so what is left of it joins their noise.
    added_doubt = np.sqrt((trust * noise) ** 2 + (1 - trust) ** 2 * (doubt - claimed))
    # There the held values are as wrong as the model, so the release counts for more against them.
    sharper = noise / np.sqrt(np.clip(shown / (claimed + 1e-9), 1, _MOST_OVERRULING))
    raking = replace(raking, sigmas=np.append(raking.sigmas[: fresh.start], sharper))

    weights = _raked(raking, tables, targets, np.append(model.weights * walked, counts))
    weights *= survey.rows / weights.sum()
    rngs = rng.spawn(HALVES)

    def moved(half: int) -> Lanes:
        change = rescaling(halves[half], np.append(model.weights, counts), weights)
        wanted = -matrix.times_lanes(change)
        wanted[fresh] += signed(added_doubt, rngs[half]) - trust[:, None] * before[half]
        return np.asarray(halves[half] + change + _response(raking, tables, wanted, weights))

    return WeightedRecords(records, weights, by_halves(moved))


def _raked(raking: Raking, tables: Sequence[slice], targets: Reals, start: Reals) -> Reals:
    """The solver is slow to reach small cells, so each starts where its own table would put it."""
    for span in tables:
        ratios = np.zeros(len(targets))
        ratios[span] = np.maximum(targets[span] / raking.matrix.times(start)[span], 0.05) - 1
        start = start * (1 + raking.matrix.transposed_times(ratios))
    return raking.weights(targets, start, 2 * _STEPS)


def _response(raking: Raking, tables: Sequence[slice], wanted: Lanes, weights: Reals) -> Lanes:
    """The same, as a linear change in each lane."""
    matrix, change = raking.matrix, np.zeros((len(weights), LANES), np.float32)
    totals = matrix.times(weights)
    for span in tables:
        ratios = np.zeros_like(wanted)
        ratios[span] = (wanted - matrix.times_lanes(change))[span] / totals[span, None]
        change += weights.astype(np.float32)[:, None] * matrix.transposed_times_lanes(ratios)
    change += raking.response(wanted - matrix.times_lanes(change), weights, _STEPS)
    return balanced(change, weights)


def _most_precise(releases: Sequence[LinearMeasurement]) -> list[LinearMeasurement]:
    """Of equals, the latest. The most precise come last."""
    return sorted(releases, key=lambda each: -each.sigma)[-_MOST_RELEASES:]
