"""What the opening survey asks. Each round is chosen from the earlier rounds' released values.

1. Every column on its own.
2. Every pair of columns, coarsened, unless the table is too wide for that.
3. Contests, which privately choose the pairs and triples that the support fits worst, in the manner
   of AIM (McKenna, Mullins, Sheldon and Miklau, 2022).
   Where the rows stand far above the noise, the last of them gives way to a few wide tables that
   hold every triple of columns which no winner has.
4. The calibration, which `calibrating` chooses.
"""

import math
from collections.abc import Sequence
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from mechanism.domain import Codes, Domain
from mechanism.marginals import Axis, Contest, Marginal, Questionnaire
from mechanism.model.bins import Shares, coarsened
from mechanism.model.covering import covering

MOST_ROUNDS = 15

_MOST_CONTESTS = 13
_MOST_COLUMNS_FOR_ALL_PAIRS = 16
_HEAVY_TAILS = 1.13
_MOST_CELLS = 8192
_PAIR_BINS = 24
_BINS_BY_WIDTH = {2: (8, 24, 128), 3: (4, 8, 24, 128), 4: (8, 24)}
_SIGNAL_FOR_FOURS = 20_000
_COVER_BINS, _MOST_COVERS = 8, 24
_CANDIDATES = 300
_CONTEST_SHARE = 0.07


class SurveyDesign(NamedTuple):
    """The survey's whole charge, the sigma that it would buy for one marginal, and the size of
    the support. `calibration` is the part of the charge that goes on the last round."""

    charge: int
    sigma: float
    records: int
    calibration: int = 0


class Interviewer:
    def __init__(self, domain: Domain, rows: int, design: SurveyDesign) -> None:
        self._domain = domain
        self._rows = rows
        self._design = design
        self._varying = [i for i, size in enumerate(domain.shape) if size > 1]
        self._pairs = list(combinations(self._varying, 2))
        self._asks_all_pairs = 2 <= len(self._varying) <= _MOST_COLUMNS_FOR_ALL_PAIRS
        self._axes: dict[tuple[int, int], Axis] = {}
        # Rows to a sigma, if the whole survey went on all the pairs.
        self._signal = rows / (design.sigma * math.sqrt(max(len(self._pairs), 1)))
        # One column is measured whole, so its errors are known without a calibration.
        self._calibration = design.calibration if self._pairs else 0
        self._measuring = self._split(design.charge - self._calibration)
        self.charges = self._measuring + [self._calibration] * bool(self._calibration)

    def _split(self, charge: int) -> list[int]:
        """The charge of each round. Triples pay only where the pairs stand well above the noise."""
        if not charge:
            return []
        if not self._pairs:
            return [charge]
        plenty = self._by_signal({700: 0, 3000: 1})
        if not self._asks_all_pairs:
            fixed, contests = [0.12], _MOST_CONTESTS
        else:
            fixed = [0.1 - 0.05 * plenty, 0.9 - 0.6 * plenty]
            contests = min(math.ceil(plenty * (_MOST_CONTESTS - 1)), len(self._pairs))
        shares = fixed + [(1 - sum(fixed)) / max(contests, 1)] * contests
        charges = [int(charge * share) for share in shares[:-1]]
        return [*charges, charge - sum(charges)]

    def _by_signal(self, values: dict[int, float]) -> float:
        return float(np.interp(math.log(self._signal), np.log(list(values)), list(values.values())))

    def widening(self) -> float:
        """For ranges, where the fit misses a few cells by far, which a mean error does not show.

        It does so if typical cells are not far above the noise, if pairs go unmeasured, or if so
        much is measured that what is left of the error lies in cells of a few records.
        """
        if len(self._varying) > _MOST_COLUMNS_FOR_ALL_PAIRS:
            return _HEAVY_TAILS
        return self._by_signal(
            {100: _HEAVY_TAILS, 400: 1, _SIGNAL_FOR_FOURS: 1, 50_000: _HEAVY_TAILS}
        )

    def singles(self) -> Questionnaire:
        marginals = [Marginal((Axis.whole(*each),)) for each in enumerate(self._domain.shape)]
        return Questionnaire(marginals, list(map(_weight, marginals)), self.charges[0])

    def calibrates(self, number: int) -> bool:
        return number == len(self._measuring)

    def needs_support(self, number: int) -> bool:
        """Whether round `number`, counted from 0, is a contest."""
        return number > self._asks_all_pairs

    def pairs(self, shares: Sequence[Shares]) -> Questionnaire:
        # People ask for ranges of an ordered column, and each bin in a range adds its own noise.
        ranges = round(self._by_signal({50: 6, 500: 9, 3000: 12, 30_000: 24, 200_000: 128}))
        bins = round(self._by_signal({10_000: _PAIR_BINS, 100_000: 128}))
        marginals = [self._marginal(pair, bins, shares, ranges) for pair in self._pairs]
        # A column that is nearly constant has little room to depend on another.
        spread = [max(1 - float(each @ each), 0.01) for each in shares]
        weights = [
            _weight(marginal) * (spread[first] * spread[second]) ** 0.3
            for marginal, (first, second) in zip(marginals, self._pairs, strict=True)
        ]
        return Questionnaire(marginals, weights, self.charges[1])

    def cover(
        self, number: int, shares: Sequence[Shares], measured: Sequence[Marginal]
    ) -> Questionnaire | None:
        """None unless this is its round and a triple is left.

        A contest adds up errors over cells, so it passes over a small table with a few large ones.
        """
        last = number == len(self._measuring) - 1
        if not (last and self._asks_all_pairs and self._signal > _SIGNAL_FOR_FOURS):
            return None
        sizes = {i: self._marginal([i], _COVER_BINS, shares).size for i in self._varying}
        known = [[axis.column for axis in each.axes] for each in measured]
        chosen = islice(covering(sizes, known, _MOST_CELLS), _MOST_COVERS)
        marginals = [self._marginal(columns, _COVER_BINS, shares) for columns in chosen]
        if not marginals:
            return None
        return Questionnaire(marginals, list(map(_weight, marginals)), self.charges[number])

    def contest(
        self, number: int, shares: Sequence[Shares], support: Codes, rng: np.random.Generator
    ) -> Questionnaire:
        """A cell's slack is the difference that noise, or the support's own sampling, explains."""
        charge = self.charges[number]
        candidates = self._candidates(number, shares, rng)
        # The further the rows stand above the noise, the more tables are worth a share of it.
        picks = max(len(self._varying) // 3 + 1, 2) * self._by_signal({8000: 1, 400_000: 2.5})
        picks = min(round(picks), 20, len(candidates))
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
        pairs_first = not self._asks_all_pairs and number <= len(self._measuring) * 2 // 3
        widths = [2] if pairs_first else [2, 3, 3] + [4] * (self._signal > _SIGNAL_FOR_FOURS)
        widths = [width for width in widths if width <= len(self._varying)]
        found: dict[Marginal, None] = {}
        for _ in range(_CANDIDATES * (1 if self._asks_all_pairs else 2)):
            width = int(rng.choice(widths))
            columns = sorted(rng.choice(self._varying, width, replace=False).tolist())
            bins = int(rng.choice(_BINS_BY_WIDTH[width]))
            found[self._marginal(columns, bins, shares)] = None
        return list(found)

    def _marginal(
        self, columns: Sequence[int], bins: int, shares: Sequence[Shares], ranges: int | None = None
    ) -> Marginal:
        """About `bins` bins for each column, or `ranges` for an ordered one."""
        axes = []
        for i in columns:
            column = self._domain.columns[i]
            wanted = min(ranges or bins, bins) if column.ordered else bins
            if (i, wanted) not in self._axes:
                self._axes[i, wanted] = coarsened(i, column, shares[i], wanted)
            axes.append(self._axes[i, wanted])
        marginal = Marginal(tuple(axes))
        if marginal.size > _MOST_CELLS:
            return self._marginal(columns, bins // 2, shares, ranges)
        return marginal


def _weight(marginal: Marginal) -> float:
    return float(marginal.size ** (1 / 3))
