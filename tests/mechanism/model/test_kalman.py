"""The gain on a Gaussian problem whose posterior is known. Everything is seeded."""

import numpy as np
import pytest

from mechanism.estimates import REPLICATES
from mechanism.model import kalman
from mechanism.model.kalman import Gain


def errors_and_ranges(root, sigma, trials=300):
    """Two mean squares after a release of root · z + noise: of errors, and of the replicates."""
    rng, width, found = np.random.default_rng(0), len(root), []
    responses = root @ root.T
    for _ in range(trials):
        truth, moves = (
            root @ rng.standard_normal(width),
            root @ rng.standard_normal((width, REPLICATES)),
        )
        misses = truth + sigma * rng.standard_normal(width)
        gain = Gain(moves, responses, np.full(width, sigma), misses)
        along, mixed = gain.of_estimate(misses)
        error = responses @ along + moves @ mixed - truth
        along, mixed = gain.of_replicates(rng)
        found.append([np.mean(error**2), np.mean((moves + responses @ along + moves @ mixed) ** 2)])
    return np.mean(found, axis=0)


@pytest.mark.parametrize("correlation", [0, 0.9, 1])
def test_errors_are_near_the_least_possible_and_the_replicates_show_them(correlation):
    """Each mean is within about 8% of its expectation, and the bounds are twice as far."""
    covariance = (1 - correlation) * np.eye(6) + correlation
    values, vectors = np.linalg.eigh(covariance)
    error, claimed = errors_and_ranges(vectors * np.sqrt(np.abs(values)), 1)
    least = np.mean(values / (1 + values))
    assert error < 1.25 * least and claimed == pytest.approx(error, rel=0.2)
    assert (error < 0.4) == bool(correlation)  # entry by entry, it would always be a half


def test_a_release_that_is_nearly_all_noise_widens_nothing():
    assert errors_and_ranges(np.eye(3), 10, trials=20)[1] < errors_and_ranges(np.eye(3), 1e6, 20)[1]


def test_a_miss_far_beyond_both_errors_is_followed(monkeypatch):
    moves, miss = np.tile([1.0, -1.0], (1, REPLICATES // 2)), np.array([100.0])

    def step():
        along, mixed = Gain(moves, np.eye(1), np.array([10.0]), miss).of_estimate(miss)
        return (along + moves @ mixed)[0]

    assert step() > 95
    monkeypatch.setattr(kalman, "surprise", lambda _: 100)
    assert step() < 5
