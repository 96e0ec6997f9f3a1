"""One round of the opening survey: the only reads of the private table besides the loop's."""

import math
from collections.abc import Sequence

import numpy as np

from mechanism.marginals import Contest, Counts, Marginal, Measurement, Questionnaire
from mechanism.privacy.budget import RenyiBudget, as_share
from mechanism.privacy.noise import Noise
from mechanism.privacy.table import PrivateTable
from mechanism.records import Round

# Replacing a row moves two cells by 1, and each of them moves a score by at most 1.
_SCORE_SENSITIVITY = 2

# Scales are worked out in floating point for a little less than the charge, then priced exactly.
_HEADROOM = 1 - 1e-9


def draw(table: PrivateTable, questions: Questionnaire, budget: RenyiBudget, noise: Noise) -> Round:
    """Answer a questionnaire at a cost of at most `questions.charge`, whichever marginals win."""
    cost = as_share(questions.charge) * float(budget.total) * _HEADROOM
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
    if spent > questions.charge:
        raise ArithmeticError("a survey round would cost more than its charge")
    released = [
        Measurement(marginal, sigma, noise.gaussian(table.marginal(marginal).tolist(), sigma))
        for marginal, sigma in zip(marginals, sigmas, strict=True)
    ]
    return Round(questions.charge, {"marginals": [each.to_json() for each in released]})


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
