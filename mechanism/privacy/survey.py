"""One round of the opening survey: marginals, a contest among them, moments or a calibration."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mechanism.calibration import Calibration
from mechanism.marginals import Contest, Counts, Marginal, Measurement, Questionnaire
from mechanism.privacy import probes
from mechanism.privacy.budget import RenyiBudget, as_share
from mechanism.privacy.noise import MOST_SIGMA, Noise
from mechanism.privacy.table import PrivateTable
from mechanism.records import Round
from mechanism.sums import Moments, NoisyMoments

# Replacing a row moves two cells by 1, and each of them moves a score by at most 1.
_SCORE_SENSITIVITY = 2

# Scales are worked out in floating point for a little less than the charge, then priced exactly.
_HEADROOM = 1 - 1e-9


def draw(table: PrivateTable, questions: Questionnaire, budget: RenyiBudget, noise: Noise) -> Round:
    """Answer a questionnaire at a cost of at most `questions.charge`, whichever marginals win."""
    if questions.moments is not None:
        if questions.marginals or questions.contest or questions.calibrations:
            raise ValueError("a round of moments measures nothing else")
        moments = _moments(table, questions.moments, questions.charge, budget, noise)
        return Round(questions.charge, {"marginals": [], "moments": moments.to_json()})
    if questions.calibrations:
        if questions.marginals:
            raise ValueError("a round that calibrates measures no marginals")
        share = questions.charge // len(questions.calibrations)
        sums = [_calibrate(table, each, share, budget, noise) for each in questions.calibrations]
        return Round(questions.charge, {"marginals": [], "calibrations": sums})
    cost = _cost(questions.charge, budget)
    chosen: Sequence[int] = range(len(questions.marginals))
    spent = 0
    if contest := questions.contest:
        scale = _SCORE_SENSITIVITY * math.sqrt(contest.picks / (2 * cost * contest.share))
        spent += budget.selection(scale, _SCORE_SENSITIVITY, contest.picks)
        chosen = noise.select(_scores(table, questions.marginals, contest), scale, contest.picks)
        cost *= 1 - contest.share
    marginals = [questions.marginals[position] for position in chosen]
    weights = [questions.weights[position] for position in chosen]
    sigmas = [math.sqrt(math.fsum(weights) / (cost * weight)) for weight in weights]
    spent += sum(map(budget.partition, sigmas))
    _require_covered(spent, questions.charge)
    released = [
        Measurement(marginal, sigma, noise.gaussian(table.marginal(marginal).tolist(), sigma))
        for marginal, sigma in zip(marginals, sigmas, strict=True)
    ]
    return Round(questions.charge, {"marginals": [each.to_json() for each in released]})


def _moments(
    table: PrivateTable, question: Moments, charge: int, budget: RenyiBudget, noise: Noise
) -> NoisyMoments:
    """|v·vᵀ − u·uᵀ|² ≤ |v|⁴ + |u|⁴ ≤ 2K², and at most half of that lies above the diagonal."""
    question.require_in(table.domain)
    sigma = _sigma(int(question.squared_bound) ** 2, charge, budget)
    if sigma > MOST_SIGMA:
        raise ValueError("the charge is too small for moments with this bound")
    return NoisyMoments(question, sigma, noise.gaussian(table.moments(question), sigma))


def _calibrate(
    table: PrivateTable, calibration: Calibration, charge: int, budget: RenyiBudget, noise: Noise
) -> dict[str, Any]:
    sigma = _sigma(probes.squared_shift(calibration), charge, budget)
    sums = noise.gaussian(probes.error_sums(table, calibration), sigma)
    return {
        "sums": sums,
        "sigma": sigma,
        "predicted": list(map(float, calibration.predicted)),
        "systematic": list(map(float, calibration.systematic)),
    }


def _sigma(squared_shift: int, charge: int, budget: RenyiBudget) -> float:
    sigma = math.sqrt(squared_shift / (2 * _cost(charge, budget)))
    _require_covered(budget.vector(sigma, squared_shift), charge)
    return sigma


def _cost(charge: int, budget: RenyiBudget) -> float:
    return as_share(charge) * float(budget.for_one_row) * _HEADROOM


def _require_covered(spent: int, charge: int) -> None:
    if spent > charge:
        raise ArithmeticError("a survey round would cost more than its charge")


def _scores(table: PrivateTable, marginals: Sequence[Marginal], contest: Contest) -> list[int]:
    return [
        _score(table.marginal(marginal), expected, slack)
        for marginal, expected, slack in zip(
            marginals, contest.expected, contest.slack, strict=True
        )
    ]


def _score(counts: Counts, expected: Counts, slack: Counts) -> int:
    """Exact, and capped to fit OpenDP's integers. The cap moves no two scores further apart."""
    excess = np.maximum(np.abs(counts - expected) - slack, 0)
    return min(int(excess.sum(dtype=np.uint64)), 2**62)
