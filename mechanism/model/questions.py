"""What the opening survey asks. Each round is chosen from the earlier rounds' released values.

1. Every column on its own.
2. Every pair of columns, coarsened, unless the table is too wide for that.
3. Contests, which privately choose the pairs and triples that the support fits worst, in the manner
   of AIM (McKenna, Mullins, Sheldon and Miklau, 2022).
"""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mechanism.domain import Codes, Domain
from mechanism.marginals import Axis, Contest, Marginal, Questionnaire
from mechanism.model.bins import Shares, coarsened

MOST_ROUNDS = 14

_MOST_COLUMNS_FOR_ALL_PAIRS = 16
_MOST_CELLS = 8192
_PAIR_BINS = 24
_BINS_BY_WIDTH = {2: (8, 24, 128), 3: (4, 8, 24, 128)}
_CANDIDATES = 300
_CONTEST_SHARE = 0.15


class SurveyDesign(NamedTuple):
    """The survey's whole charge, the sigma that it would buy for one marginal, and the size of
    the support."""

    charge: int
    sigma: float
    records: int


class Interviewer:
    def __init__(self, domain: Domain, rows: int, design: SurveyDesign) -> None:
        self._domain = domain
        self._rows = rows
        self._design = design
        self._varying = [i for i, size in enumerate(domain.shape) if size > 1]
        self._pairs = list(combinations(self._varying, 2))
        self._asks_all_pairs = 2 <= len(self._varying) <= _MOST_COLUMNS_FOR_ALL_PAIRS
        self._axes: dict[tuple[int, int], Axis] = {}
        self.charges = self._split(design.charge)

    def _split(self, charge: int) -> list[int]:
        """The charge of each round. Triples pay only where the pairs stand well above the noise."""
        if not charge:
            return []
        if not self._pairs:
            return [charge]
        signal = self._rows / (self._design.sigma * math.sqrt(len(self._pairs)))
        plenty = float(np.interp(math.log(signal), np.log([700, 3000]), [0, 1]))
        if not self._asks_all_pairs:
            fixed, contests = [0.12], MOST_ROUNDS - 1
        else:
            fixed = [0.1 - 0.05 * plenty, 0.9 - 0.6 * plenty]
            contests = min(math.ceil(plenty * (MOST_ROUNDS - 2)), len(self._pairs))
        shares = fixed + [(1 - sum(fixed)) / max(contests, 1)] * contests
        charges = [int(charge * share) for share in shares[:-1]]
        return [*charges, charge - sum(charges)]

    def singles(self) -> Questionnaire:
        marginals = [Marginal((Axis.whole(*each),)) for each in enumerate(self._domain.shape)]
        return Questionnaire(marginals, list(map(_weight, marginals)), self.charges[0])

    def needs_support(self, number: int) -> bool:
        """Whether round `number`, counted from 0, is a contest."""
        return number > self._asks_all_pairs

    def pairs(self, shares: Sequence[Shares]) -> Questionnaire:
        marginals = [self._marginal(pair, _PAIR_BINS, shares) for pair in self._pairs]
        # A column that is nearly constant has little room to depend on another.
        spread = [max(1 - float(each @ each), 0.01) for each in shares]
        weights = [
            _weight(marginal) * (spread[first] * spread[second]) ** 0.3
            for marginal, (first, second) in zip(marginals, self._pairs, strict=True)
        ]
        return Questionnaire(marginals, weights, self.charges[1])

    def contest(
        self, number: int, shares: Sequence[Shares], support: Codes, rng: np.random.Generator
    ) -> Questionnaire:
        """A cell's slack is the difference that noise, or the support's own sampling, explains."""
        charge = self.charges[number]
        candidates = self._candidates(number, shares, rng)
        picks = min(max(len(self._varying) // 3 + 1, 2), 20, len(candidates))
        share_of_survey = charge / self._design.charge * (1 - _CONTEST_SHARE) / picks
        sigma = self._design.sigma / math.sqrt(share_of_survey)
        rows_a_record = self._rows / support.shape[1]
        expected, slack = [], []
        for marginal in candidates:
            counts = marginal.counts(support) * rows_a_record
            expected.append(np.rint(counts).astype(np.int64))
            unclear = np.sqrt(sigma**2 + counts * rows_a_record)
            slack.append(np.minimum(unclear, self._rows).astype(np.int64))
        contest = Contest(expected, slack, picks, _CONTEST_SHARE)
        return Questionnaire(candidates, list(map(_weight, candidates)), charge, contest)

    def _candidates(
        self, number: int, shares: Sequence[Shares], rng: np.random.Generator
    ) -> list[Marginal]:
        """A fresh random sample each round, which also keeps the winners from being alike."""
        pairs_first = not self._asks_all_pairs and number <= len(self.charges) * 2 // 3
        widths = [2] if pairs_first or len(self._varying) == 2 else [2, 3, 3]
        found: dict[Marginal, None] = {}
        for _ in range(_CANDIDATES * (1 if self._asks_all_pairs else 2)):
            width = int(rng.choice(widths))
            columns = sorted(rng.choice(self._varying, width, replace=False).tolist())
            bins = int(rng.choice(_BINS_BY_WIDTH[width]))
            found[self._marginal(columns, bins, shares)] = None
        return list(found)

    def _marginal(self, columns: Sequence[int], bins: int, shares: Sequence[Shares]) -> Marginal:
        for i in columns:
            if (i, bins) not in self._axes:
                self._axes[i, bins] = coarsened(i, self._domain.columns[i], shares[i], bins)
        marginal = Marginal(tuple(self._axes[i, bins] for i in columns))
        if marginal.size > _MOST_CELLS:
            return self._marginal(columns, bins // 2, shares)
        return marginal


def _weight(marginal: Marginal) -> float:
    return float(marginal.size ** (1 / 3))
