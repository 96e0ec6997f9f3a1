"""Chooses the calibration's probes, and works out from its answers how large the errors are."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mechanism.calibration import Calibration, Probe
from mechanism.domain import Domain
from mechanism.estimates import Reals, stderr_of
from mechanism.marginals import Axis, Counts
from mechanism.model.bins import Shares, coarsened, random_ranges
from mechanism.model.estimator import Model
from mechanism.records import Round
from mechanism.tabulation import Tabulation

_PROBES = 60
_MOST_CELLS = 2000
# Below this a guess says too little about its own error.
_LEAST_GUESS = 30
_LARGE_SHARE = 0.02
_SLOPE = 100
# A sum is worth asking for if it should stand this many times above its noise.
_CLEAR = 2
# The mean size of an error, in the standard errors at which likely ranges hold. It is lower
# where the tails are heavier: for large counts, and for sums by group.
_MEAN_OF_COUNTS, _MEAN_OF_SLOPES = (0.83, 0.77), (0.72,)
# How far a sum strays from its expected size, even at the right scales and without its noise.
_STRAY = 0.06

# What is believed of the scales before any calibration: the middle, and the spread of the log.
_RANDOM, _SYSTEMATIC = (1.0, 0.15), (1.0, 0.6)
# An uncertain scale is taken at this quantile, so that doubt widens the ranges.
_CAUTION = 0.65


class Scales(NamedTuple):
    """How large the two kinds of error are, as multiples of their usual size.

    `random` is the survey's noise, what the fit shrinks, and the chance by which rows and records
    fall where they do. `systematic` is dependence between columns that no release measures.
    """

    random: float
    systematic: float


UNCALIBRATED = Scales(1.15, 1.5)


class _Candidate(NamedTuple):
    probe: Probe
    predicted: Reals
    """For each sum: its expected size under random errors alone, and under systematic ones."""


def calibrations(
    domain: Domain,
    shares: Sequence[Shares],
    model: Model,
    rows: int,
    sigma: float,
    rng: np.random.Generator,
) -> list[Calibration]:
    """Errors of small and of large counts, and errors of sums by group.

    The first half of `model`'s replicates must be random errors, and the second systematic ones.
    `sigma` is the noise that the round's whole charge would buy for one marginal.
    """
    chooser = _Chooser(domain, shares, model, rows, rng)
    # If the two share the charge, each probe adds twice sigma for each unit of its coefficients.
    slopes = _richest(chooser.slope, 3) if chooser.ordered else None
    if slopes and slopes.predicted[0] > _CLEAR * 2 * sigma * _SLOPE * _PROBES:
        return [_richest(chooser.counts, 3), slopes]
    return [_richest(chooser.counts, 6)]


def _richest(candidate: Callable[[int], _Candidate], tries: int) -> Calibration:
    """Every probe adds as much noise, so those with the most error in them tell the most."""
    best = [
        max(map(candidate, [number] * tries), key=lambda each: np.prod(each.predicted[:, 0] + 1))
        for number in range(_PROBES)
    ]
    random, systematic = np.sum([each.predicted for each in best], axis=0).T.tolist()
    return Calibration([each.probe for each in best], random, systematic)


def scales(rounds: Sequence[Round]) -> Scales:
    """The scales that the released sums point to, by Bayes' rule on a grid."""
    answers = [answer for each in rounds for answer in each.content.get("calibrations", ())]
    if not answers:
        return UNCALIBRATED
    grid = np.linspace(-8, 12, 161)
    random = _RANDOM[0] * np.exp(_RANDOM[1] * grid)[:, None]
    systematic = _SYSTEMATIC[0] * np.exp(_SYSTEMATIC[1] * grid / 2)[None, :]
    # The beliefs have heavy tails, so that clear answers overrule them.
    logs = -3 * np.log1p(grid**2 / 5)[:, None] - 3 * np.log1p((grid / 2) ** 2 / 5)[None, :]
    for answer in answers:
        for seen, *parts in zip(
            *(answer[k] for k in ("sums", "predicted", "systematic")), strict=True
        ):
            expected = np.hypot(random * parts[0], systematic * parts[1])
            variance = answer["sigma"] ** 2 + (_STRAY * expected) ** 2
            logs = logs - ((seen - expected) ** 2 / variance + np.log(variance)) / 2
    chances = np.exp(logs - logs.max())
    return Scales(
        _cautious(random.ravel(), chances.sum(axis=1)),
        _cautious(systematic.ravel(), chances.sum(axis=0)),
    )


def _cautious(values: Reals, chances: Reals) -> float:
    below = (np.cumsum(chances) - chances / 2) / chances.sum()
    return float(np.interp(_CAUTION, below, values))


class _Chooser:
    def __init__(
        self,
        domain: Domain,
        shares: Sequence[Shares],
        model: Model,
        rows: int,
        rng: np.random.Generator,
    ) -> None:
        self._domain, self._shares, self._model, self._rng = domain, shares, model, rng
        self._large = max(_LARGE_SHARE * rows, 10 * _LEAST_GUESS)
        self._varying = [column for column, size in enumerate(domain.shape) if size > 1]
        self.ordered = [column for column in self._varying if domain.columns[column].ordered]

    def counts(self, number: int) -> _Candidate:
        """A cross-tab of 2, 3 or 4 columns, by turns."""
        columns = self._rng.permutation(self._varying)[: 2 + number % 3]
        bins = round(_MOST_CELLS ** (1 / len(columns)))
        table = Tabulation(axes=tuple(self._bands(int(column), bins) for column in columns))
        values, deviations = self._model.estimate(table)
        used = (values >= _LEAST_GUESS).astype(np.int64)
        sums = (values >= self._large).astype(np.int64)
        probe = Probe(table, np.arange(table.size), used, _whole(values * used), sums)
        return _Candidate(probe, _predicted(deviations * used[:, None], sums, _MEAN_OF_COUNTS))

    def slope(self, number: int) -> _Candidate:
        """In each group, the sum of an ordered column's distances from its mean there."""
        position = self.ordered[number % len(self.ordered)]
        group = int(self._rng.choice([each for each in self._varying if each != position]))
        averaged = coarsened(position, self._domain.columns[position], self._shares[position], 128)
        table = Tabulation(axes=(self._bands(group, 24), averaged))
        values, deviations = self._model.estimate(table)
        values = values.reshape(table.shape)
        sizes = values.sum(axis=1, keepdims=True)
        places = np.linspace(0, 1, averaged.size)
        distances = places - values @ places[:, None] / np.maximum(sizes, 1)
        slopes = _whole(np.clip(2 * distances, -1, 1) * _SLOPE * (sizes >= 10 * _LEAST_GUESS))
        groups, sums = np.arange(table.size) // averaged.size, np.zeros(len(values), np.int64)
        probe = Probe(table, groups, slopes.ravel(), _whole((slopes * values).sum(axis=1)), sums)
        by_group = np.einsum("gc,gcr->gr", slopes, deviations.reshape(*table.shape, -1))
        return _Candidate(probe, _predicted(by_group, sums, _MEAN_OF_SLOPES))

    def _bands(self, position: int, bins: int) -> Axis:
        """Ranges cut at random, which the survey's own bins do not flatter."""
        column = self._domain.columns[position]
        if not column.ordered:
            return coarsened(position, column, self._shares[position], bins)
        cuts = min(int(self._rng.integers(2, 8)), bins - 1)
        return random_ranges(position, column, cuts, self._rng)


def _predicted(deviations: Reals, sums: Counts, means: Sequence[float]) -> Reals:
    halves = stderr_of(deviations.reshape(len(deviations), 2, -1))
    return np.array([mean * halves[sums == each].sum(axis=0) for each, mean in enumerate(means)])


def _whole(values: Reals) -> Counts:
    return np.rint(values).astype(np.int64)
