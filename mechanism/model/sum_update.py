"""Takes bought sums into a model's weights and replicates.

The weights move in the directions that change the sums and, as far as their noise demands, no
earlier release. The gain says how far. So the sums reach their targets however rough the solve.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mechanism.domain import Codes
from mechanism.estimates import Reals, signs
from mechanism.kernels.intrinsics import LANES
from mechanism.model.kalman import Gain
from mechanism.model.measurements import LinearMeasurement
from mechanism.model.raking import LIGHTEST, Raking
from mechanism.model.releases import Survey
from mechanism.model.replicates import HALVES, Deviations, balanced, by_halves, rescaling
from mechanism.model.walk import Lanes

_STEPS, _HOLDING_STEPS, _CORRECTIONS = 25, 12, 8
# The solve is for directions only, so in it the new sums are too noisy to hold anything.
_LOOSE = 1e4


def with_sums(
    records: Codes,
    weights: Reals,
    deviations: Deviations,
    survey: Survey,
    grain: float,
    earlier: Sequence[LinearMeasurement],
    new: Sequence[LinearMeasurement],
    rng: np.random.Generator,
) -> tuple[Reals, Deviations]:
    loose = [replace(each, sigma=_LOOSE * survey.rows**0.5) for each in new]
    raking = Raking.of(survey, records, grain, [*earlier, *loose])
    matrix, fresh = raking.matrix, slice(raking.matrix.spans[-len(new)].start, None)
    released = np.concatenate([each.values for each in new])
    sigmas = np.concatenate([np.full(len(each.values), each.sigma) for each in new])

    def summed(columns: Lanes) -> Reals:
        parts = np.hsplit(columns, columns.shape[1] // LANES)
        return np.hstack([matrix.times_lanes(part)[fresh] for part in parts], dtype=np.float64)

    padded = _directions(raking, fresh.start, weights)
    directions, responses = padded[:, : len(released)], summed(padded)[:, : len(released)]
    before = matrix.times(weights)[fresh]
    gain = Gain(summed(deviations), responses, sigmas, released - before)

    def step(along: Reals, mixed: Reals) -> Lanes:
        return directions @ along.astype(np.float32) + deviations @ mixed.astype(np.float32)

    change = step(*gain.of_estimate(released - before)).astype(np.float64)
    linear = weights + change
    targets = matrix.times(linear)[fresh]
    # No weight may fall below 0, so those that would fall short, and the others make up for it.
    for _ in range(_CORRECTIONS):
        ratios = change / weights
        moved = weights * np.where(ratios > 0, 1 + ratios, np.exp(np.minimum(ratios, 0)))
        moved = np.maximum(moved * (weights.sum() / moved.sum()), LIGHTEST)
        short = gain.reaching @ (targets - matrix.times(moved)[fresh])
        change += directions @ short.astype(np.float32)
    deviations = deviations + balanced(step(*gain.of_replicates(rng)), weights)
    # The gain is linear, so it allows neither for the new weights' sizes nor for that correction.
    # Both add to the doubt, in whatever no release measures.
    unforeseen = rescaling(deviations, weights, moved)
    unforeseen += np.outer(moved - linear, signs(1, rng)).astype(np.float32)
    unforeseen = _unmeasured(raking, unforeseen, weights)
    unforeseen -= directions @ (gain.reaching @ summed(unforeseen)).astype(np.float32)
    return moved, deviations + balanced(unforeseen, moved)


def _unmeasured(raking: Raking, changes: Deviations, weights: Reals) -> Deviations:
    """What is left of them once the earlier releases are held in place."""

    def held(half: int) -> Lanes:
        lanes = np.ascontiguousarray(np.hsplit(changes, HALVES)[half])
        return lanes - raking.response(raking.matrix.times_lanes(lanes), weights, _HOLDING_STEPS)

    return by_halves(held)


def _directions(raking: Raking, first: int, weights: Reals) -> Lanes:
    """How the weights respond to each of the values from `first` on, in whole sets of lanes."""
    found, values = [], len(raking.sigmas)
    for start in range(first, values, LANES):
        pulls = np.eye(values, LANES, -start, np.float32) / raking.precision[-1].astype(np.float32)
        found.append(balanced(raking.response(pulls, weights, _STEPS), weights))
    return np.hstack(found)
