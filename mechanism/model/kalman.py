"""How far a noisy sum should move a model and its replicates: a hybrid ensemble Kalman filter.

The entries of a sum are correlated, so they are weighed together. So few replicates give too rough
a covariance, so it is mixed with that of some `directions` in which the weights may move, scaled to
the replicates' variances. Each replicate's gain leaves that replicate out. Otherwise it would be
put right by a gain that was fitted to it, and the ranges would be too narrow.
"""

import numpy as np

from mechanism.estimates import REPLICATES, Reals, signs, stderr_of, surprise

# The replicates' share of the covariance is a half for a sum this wide, and less for a wider one.
_HALF_WIDTH = 4
# Too much trust in the model costs more than too little. Up to 2, this never widens a range.
_INFLATION = 1.5
# A direction that moves the sum by less than this share of what others do is rounding error.
_NEGLIGIBLE = 1e-4


class Gain:
    """For a sum with noise of `sigmas`, which the replicates move by `moves`, and the directions
    by `responses`. `misses` are from the model's estimate to the release, if there is one yet.

    A step is given as so much of each direction, and then so much of each replicate.
    """

    def __init__(
        self, moves: Reals, responses: Reals, sigmas: Reals, misses: Reals | float = 0
    ) -> None:
        self._moves, self._sigmas = moves, sigmas
        share = _HALF_WIDTH / (_HALF_WIDTH + len(moves))
        self._each = _INFLATION * share / REPLICATES
        # A miss far beyond the noise shows the model wrong, whatever it took its error to be. A
        # false alarm would pour that noise into the model, so it takes one sigma more than usual.
        claimed = _INFLATION * stderr_of(moves) ** 2
        shown = misses**2 - ((surprise(len(moves)) + 1) * sigmas) ** 2
        spreads = np.sqrt(np.maximum(claimed, shown) - share * claimed)

        sizes = np.sqrt(np.maximum(np.diag(responses), 0))
        units = 1 / np.where(sizes > _NEGLIGIBLE * sizes.max(), sizes, np.inf)
        scaled = responses * np.outer(units, units)
        values, vectors = np.linalg.eigh((scaled + scaled.T) / 2)
        correlations = vectors * np.where(values > _NEGLIGIBLE, values, 0) @ vectors.T
        self.reaching: Reals = units[:, None] * np.linalg.pinv(scaled, _NEGLIGIBLE) * units
        """From a move of the sum to the directions that make it."""
        self._structured = correlations * np.outer(spreads, spreads)
        total = self._structured + self._each * moves @ moves.T + np.diag(sigmas**2)
        self._precision = np.linalg.inv(total)

    def of_estimate(self, misses: Reals) -> tuple[Reals, Reals]:
        return self._step(self._precision @ misses)

    def of_replicates(self, rng: np.random.Generator) -> tuple[Reals, Reals]:
        """A column for each, with its own draw of the noise."""
        moves, each = self._moves, self._each
        plain, own = self._precision @ (self._noise(rng) - moves), self._precision @ moves
        # Sherman and Morrison's formula takes the replicate out of the covariance.
        left_out = each * np.sum(moves * plain, axis=0) / (1 - each * np.sum(moves * own, axis=0))
        directions, replicates = self._step(plain + own * left_out)
        np.fill_diagonal(replicates, 0)
        return directions, replicates

    def _step(self, weighed: Reals) -> tuple[Reals, Reals]:
        return self.reaching @ (self._structured @ weighed), self._each * self._moves.T @ weighed

    def _noise(self, rng: np.random.Generator) -> Reals:
        """Each entry's has its exact spread, and is uncorrelated with that entry's moves."""
        moves, drawn = self._moves, signs(len(self._moves), rng)
        along = np.sum(drawn * moves, axis=1) / np.maximum(np.sum(moves**2, axis=1), 1e-300)
        drawn -= along[:, None] * moves
        return np.asarray(drawn * (self._sigmas / np.maximum(stderr_of(drawn), 1e-9))[:, None])
