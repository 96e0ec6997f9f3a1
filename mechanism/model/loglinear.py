"""Fits a log-linear model to the survey, and holds it as equal records.

The objective, over tables p of the survey's rows, is

    KL(p ‖ independent columns) + Σ gain · (p's value − released value)² / 2σ²

with the gains from `prior`. At the minimum, a value's coefficient in the model is
gain · (released − fitted) / σ².
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mechanism.domain import Codes
from mechanism.estimates import Reals
from mechanism.model import prior
from mechanism.model.estimator import Progress, no_progress
from mechanism.model.products import ScoreProducts
from mechanism.model.releases import Survey
from mechanism.model.sampler import Sampler, independent_records
from mechanism.records import Halfspace

# A stiffer pull than this on a typical table freezes the records. What a gain asks beyond it is
# applied by the method of multipliers, up to so many times as much, at this rate a sweep.
_STIFFEST, _MULTIPLIED, _RATE = 0.1, 10, 0.5
_LEARNING_ROUNDS, _ROUND_SWEEPS = 3, 6


@dataclass(frozen=True)
class LogLinear:
    """Records, and two vectors in the order of the survey's values."""

    records: Codes
    gains: Reals
    coefficients: Reals

    @classmethod
    def independent(cls, survey: Survey, count: int, rng: np.random.Generator) -> Self:
        """For a survey that has only counted single columns."""
        gains = np.full(len(survey.values), prior.MOST_GAIN)
        return cls(independent_records(survey.shares, count, rng), gains, np.zeros(len(gains)))

    def grain(self, survey: Survey) -> float:
        """The rows that a record stands for."""
        return survey.rows / int(self.records.shape[1])

    def fitted(self, survey: Survey) -> Reals:
        """The model's value of each release, free of the records' own sampling error."""
        gains = np.maximum(self.gains, prior.LEAST_GAIN)
        return np.asarray(survey.values - self.coefficients * survey.sigmas**2 / gains)

    def with_moments(self, survey: Survey, rng: np.random.Generator, progress: Progress) -> Self:
        """A pair's gains are learnt again as the other pairs come to explain part of it."""
        products = survey.products
        assert products is not None
        own = slice(len(products.values))
        model = replace(self, coefficients=np.pad(self.coefficients, (own.stop, 0)))
        departures = products.values - survey.rows * products.of_pairs(products.means)
        for number in range(_LEARNING_ROUNDS):
            unexplained, coefficients = _given_the_rest(products, model.records)
            chance = survey.rows * unexplained + 1e-9
            if number:
                departures = (survey.values - model.fitted(survey))[own] + chance * coefficients
            gains = np.append(prior.product_gains(products, departures, chance), self.gains)
            model = replace(model, gains=gains).swept(survey, (), _ROUND_SWEEPS, rng, progress)
        return model

    def with_tables(
        self, survey: Survey, count: int, rng: np.random.Generator, progress: Progress
    ) -> Self:
        """With the survey's last `count` tables taken in."""
        grain, gains = self.grain(survey), [self.gains]
        for each in survey.tables[-count:]:
            expected = np.asarray(grain * each.marginal.counts(self.records), np.float64)
            gain = prior.table_gain(expected, np.array(each.counts, float), each.sigma, grain)
            gains.append(np.full(len(expected), gain))
        coefficients = np.pad(self.coefficients, (0, len(survey.values) - len(self.gains)))
        grown = type(self)(self.records, np.concatenate(gains), coefficients)
        return grown.swept(survey, _ruled_out(survey), _ROUND_SWEEPS, rng, progress)

    def settled(
        self,
        survey: Survey,
        halfspaces: Sequence[Halfspace],
        sweeps: int,
        rng: np.random.Generator,
        progress: Progress,
    ) -> Self:
        """Swept within the hard answers' slabs, and out of the rows that cannot occur."""
        return self.swept(survey, [*halfspaces, *_ruled_out(survey)], sweeps, rng, progress)

    def swept(
        self,
        survey: Survey,
        slabs: Sequence[Halfspace],
        sweeps: int,
        rng: np.random.Generator,
        progress: Progress = no_progress,
    ) -> Self:
        """After more sweeps. The coefficients are means over the later of them."""
        grain, variances = self.grain(survey), survey.sigmas**2
        direct = _STIFFEST * survey.sigma**2 / grain
        gains = np.maximum(self.gains, prior.LEAST_GAIN)
        precision = np.minimum(gains, _MULTIPLIED * direct) / variances
        pull = np.minimum(precision, np.minimum(direct / variances, 2 * _STIFFEST / grain))
        marginals = [each.marginal for each in survey.tables]
        known = survey.domain, self.records, survey.shares, survey.products, marginals, slabs
        sampler, coefficients, found = Sampler(*known, grain), self.coefficients, []
        for sweep in range(sweeps):
            aims = survey.values + coefficients * (1 / pull - 1 / precision)
            sampler.sweep(aims / grain, pull * grain, rng)
            found.append(pull * (aims - grain * sampler.totals))
            coefficients = coefficients + _RATE * (found[-1] - coefficients)
            progress((sweep + 1) / sweeps)
        return type(self)(sampler.records, self.gains, np.mean(found[sweeps // 3 :], axis=0))


def _ruled_out(survey: Survey) -> list[Halfspace]:
    return [Halfspace(rule, 0, 0, 0) for rule in survey.domain.impossible]


def _given_the_rest(products: ScoreProducts, records: Codes) -> tuple[Reals, Reals]:
    """For each product: its variance given all other scores, and its coefficient.

    Only so much of a product is its pair's own to move. The coefficients are those of a Gaussian
    with the records' covariance, for on a long table the sampler's own are mostly its jitter.
    """
    covariance = np.cov(products.features(records).T)
    spreads = np.diag(covariance) * 1.001 + 1e-6
    np.fill_diagonal(covariance, spreads)
    precision = np.linalg.inv(covariance)
    unexplained = products.of_pairs(np.asarray(products.variances / spreads / np.diag(precision)))
    return unexplained, np.asarray(-precision[products.first, products.second])
