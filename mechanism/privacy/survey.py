"""One round of the opening survey: marginals, a selection among them, moments or a calibration."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mechanism.calibration import Calibration
from mechanism.marginals import Counts, Marginal, Measurement, Questionnaire, Selection
from mechanism.privacy import probes
from mechanism.privacy.budget import RenyiBudget
from mechanism.privacy.noise import Noise
from mechanism.privacy.sums import draw_moments
from mechanism.privacy.table import PrivateTable
from mechanism.records import Round

# Replacing a row moves two cells by 1, and each of them moves a score by at most 1.
_SCORE_SENSITIVITY = 2


def draw(table: PrivateTable, questions: Questionnaire, budget: RenyiBudget, noise: Noise) -> Round:
    """Answer a questionnaire at a cost of at most `questions.charge`, whichever marginals win."""
    if questions.moments is not None:
        if questions.marginals or questions.selection or questions.calibrations:
            raise ValueError("a round of moments measures nothing else")
        moments = draw_moments(table, questions.moments, questions.charge, budget, noise)
        return Round(questions.charge, {"marginals": [], "moments": moments.to_json()})
    if questions.calibrations:
        if questions.marginals:
            raise ValueError("a round that calibrates measures no marginals")
        share = questions.charge // len(questions.calibrations)
        sums = [_calibrate(table, each, share, budget, noise) for each in questions.calibrations]
        return Round(questions.charge, {"marginals": [], "calibrations": sums})
    cost = budget.cost_within(questions.charge)
    chosen: Sequence[int] = range(len(questions.marginals))
    spent = 0
    if selection := questions.selection:
        scale = _SCORE_SENSITIVITY * math.sqrt(selection.picks / (2 * cost * selection.share))
        spent += budget.selection(scale, _SCORE_SENSITIVITY, selection.picks)
        chosen = _winners(table, questions.marginals, selection, scale, noise)
        cost *= 1 - selection.share
    marginals = [questions.marginals[position] for position in chosen]
    weights = [questions.weights[position] for position in chosen]
    sigmas = [math.sqrt(math.fsum(weights) / (cost * weight)) for weight in weights]
    spent += sum(map(budget.partition, sigmas))
    if spent > questions.charge:
        raise ArithmeticError("a survey round would cost more than its charge")
    released = [
        Measurement(marginal, sigma, noise.gaussian(table.marginal(marginal).tolist(), sigma))
        for marginal, sigma in zip(marginals, sigmas, strict=True)
    ]
    return Round(questions.charge, {"marginals": [each.to_json() for each in released]})


def _calibrate(
    table: PrivateTable, calibration: Calibration, charge: int, budget: RenyiBudget, noise: Noise
) -> dict[str, Any]:
    sigma = budget.sigma_within(charge, probes.squared_shift(calibration))
    sums = noise.gaussian(probes.error_sums(table, calibration), sigma)
    return {
        "sums": sums,
        "sigma": sigma,
        "predicted": list(map(float, calibration.predicted)),
        "systematic": list(map(float, calibration.systematic)),
    }


def _winners(
    table: PrivateTable,
    marginals: Sequence[Marginal],
    selection: Selection,
    scale: float,
    noise: Noise,
) -> list[int]:
    """One run of the exponential mechanism for each pick. Who may run follows from earlier winners.

    Marginals that share two columns mostly share their errors too, so a winner's rivals stand
    aside for as long as there are others.
    """
    scores, columns = _scores(table, marginals, selection), [each.columns for each in marginals]
    winners: list[int] = []
    for _ in range(selection.picks):
        left = [i for i in range(len(marginals)) if i not in winners]
        apart = [i for i in left if all(len(columns[i] & columns[w]) < 2 for w in winners)] or left
        (winner,) = noise.select([scores[i] for i in apart], scale, 1)
        winners.append(apart[winner])
    return winners


def _scores(table: PrivateTable, marginals: Sequence[Marginal], selection: Selection) -> list[int]:
    return [
        _score(table.marginal(marginal), expected, slack)
        for marginal, expected, slack in zip(
            marginals, selection.expected, selection.slack, strict=True
        )
    ]


def _score(counts: Counts, expected: Counts, slack: Counts) -> int:
    """Exact, and capped to fit OpenDP's integers. The cap moves no two scores further apart."""
    excess = np.maximum(np.abs(counts - expected) - slack, 0)
    return min(int(excess.sum(dtype=np.uint64)), 2**62)
