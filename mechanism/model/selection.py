"""What the opening survey asks. Each round is chosen from the earlier rounds' released values.

1. Every column's cells, and then its ranges.
2. The moments of all pairs of columns.
3. Where the rows stand far above the noise, the table of every pair.
4. Selections, in which the exponential mechanism selects the marginals that the model fits
   worst, in the manner of AIM (McKenna, Mullins, Sheldon and Miklau, 2022). Far above the noise,
   the last gives way to a few wide tables that hold every triple which no winner has.
5. The calibration.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, islice
from typing import Literal, NamedTuple

import numpy as np

from mechanism.domain import Codes, Domain
from mechanism.marginals import Axis, Marginal, Questionnaire, Selection
from mechanism.model.bins import Shares, coarsened, dependence
from mechanism.model.calibration import calibrations
from mechanism.model.covering import covering
from mechanism.model.estimator import Model
from mechanism.model.releases import Survey
from mechanism.model.scores import Detail, choose_moments

MOST_ROUNDS = 15

# Each of these gives a setting at some signals, between which it is interpolated. The signal is
# the rows to a sigma, if the whole survey went on the tables of all pairs.
_CELLS_SHARE = {700: 0.05, 3000: 0.03}
_RANGES_SHARE = {700: 0.07, 3000: 0.03}
_MOMENTS_SHARE = {300: 0.65, 7000: 0.6, 20_000: 0.3}
_RANGES = {200: 16, 5000: 24}
_WAVES = {200: 4, 1000: 6, 5000: 12}
_WAVE_DECAY = {300: 1, 5000: 0.25}
_CATEGORIES = {200: 12, 1500: 24, 6000: 36}
# The model's error in who is clipped grows with the rows, and the noise does not.
_CENTRING = {300: 0.5, 5000: 0.35, 20_000: 0}
_SELECTIONS = {300: 3, 7000: 5, 50_000: 10}
_PICKS_A_COLUMN = {300: 0.2, 5000: 0.5, 400_000: 0.9}
# A noisy selection chooses badly, so its candidates lean to columns that are known to depend.
_LEANING = {300: 1, 3000: 0.25}

# Above this signal, and up to so many columns, pairs and fours are counted and triples covered.
_AMPLE_SIGNAL, _AMPLE_COLUMNS = 20_000, 16
_PAIR_BINS = {20_000: 24, 150_000: 128}
_MOST_CELLS = 8192
_BINS_BY_WIDTH = {2: (8, 24, 128), 3: (4, 8, 24, 128), 4: (8, 24)}
_COVER_BINS, _MOST_COVERS = 8, 24
_CANDIDATES = 300
# Up to so many triples, each is a candidate in every selection, so that none is missed by chance.
_ALL_TRIPLES = {1000: 0, 4000: _CANDIDATES}
_SELECTION_SHARE = 0.1
# The focus columns' own counts share the charge of so many columns more.
_FOCUS = 4

Kind = Literal["cells", "ranges", "moments", "pairs", "selection", "cover", "calibration"]


class SurveyDesign(NamedTuple):
    """The survey's whole charge, the sigma that it would buy for one marginal, and the number of
    records. `calibration` is the part of the charge that goes on the last round."""

    charge: int
    sigma: float
    records: int
    calibration: int = 0


class Step(NamedTuple):
    kind: Kind
    charge: int


class Selector:
    def __init__(self, domain: Domain, rows: int, design: SurveyDesign) -> None:
        self._domain, self._rows, self._design = domain, rows, design
        self._varying = [i for i, size in enumerate(domain.shape) if size > 1]
        self._pairs = list(combinations(self._varying, 2))
        self._signal = rows / (design.sigma * math.sqrt(max(len(self._pairs), 1)))
        self._ample = self._signal > _AMPLE_SIGNAL and len(self._varying) <= _AMPLE_COLUMNS
        self._axes: dict[tuple[int, int], Axis] = {}
        self.schedule = self._schedule() if design.charge else []

    def fixed(self, number: int, survey: Survey) -> Questionnaire:
        """A round that needs no fit."""
        kind, shares = self.schedule[number].kind, survey.shares
        if kind == "moments":
            waves, categories = round(self._at(_WAVES)), round(self._at(_CATEGORIES))
            decay, centring = self._at(_WAVE_DECAY), self._at(_CENTRING)
            detail = Detail(waves, decay, categories, 3 / self._signal, centring)
            moments = choose_moments(self._domain, shares, detail)
            return replace(self._measuring(number, ()), moments=moments)
        if kind == "cells":
            marginals = [Marginal((Axis.whole(*each),)) for each in enumerate(self._domain.shape)]
        elif kind == "ranges":
            bins = round(self._at(_RANGES))
            # A category's values are asked for one by one, so it keeps more of them.
            counts = [(i, bins if self._domain.columns[i].ordered else 32) for i in self._long()]
            marginals = [self._marginal([i], count, shares) for i, count in counts]
        elif kind == "pairs":
            bins = round(self._at(_PAIR_BINS))
            marginals = [self._marginal(pair, bins, shares) for pair in self._pairs]
        else:
            marginals = self._cover(survey)
        return self._measuring(number, marginals)

    def selection(
        self, number: int, survey: Survey, records: Codes, rng: np.random.Generator
    ) -> Questionnaire:
        """A cell's slack is the difference that noise, or the records' own sampling, explains."""
        asked = self._measuring(number, self._candidates(survey.shares, records, rng))
        picks = max(round(len(self._varying) * self._at(_PICKS_A_COLUMN)), 2)
        picks = min(picks, 20, len(asked.marginals))
        share = asked.charge / self._design.charge * (1 - _SELECTION_SHARE) / picks
        sigma, grain = self._design.sigma / math.sqrt(share), self._rows / records.shape[1]
        expected, slack = [], []
        for marginal in asked.marginals:
            counts = marginal.counts(records) * grain
            expected.append(np.rint(counts).astype(np.int64))
            slack.append(
                np.minimum(np.sqrt(sigma**2 + counts * grain), self._rows).astype(np.int64)
            )
        return replace(asked, selection=Selection(expected, slack, picks, _SELECTION_SHARE))

    def calibration(
        self, number: int, survey: Survey, trial: Model, rng: np.random.Generator
    ) -> Questionnaire:
        asked = self._measuring(number, ())
        sigma = self._design.sigma * math.sqrt(self._design.charge / asked.charge)
        known = self._domain, survey.shares, trial, self._rows
        return replace(asked, calibrations=calibrations(*known, sigma, rng))

    def _schedule(self) -> list[Step]:
        # One column is measured whole, so its errors are known without a calibration.
        if not self._pairs:
            return [Step("cells", self._design.charge)]
        shares: list[tuple[Kind, float]] = [("cells", self._at(_CELLS_SHARE))]
        if self._long():
            shares.append(("ranges", self._at(_RANGES_SHARE)))
        moments = self._at(_MOMENTS_SHARE)
        if self._ample:
            shares += [("moments", moments / 3), ("pairs", moments * 2 / 3)]
        else:
            shares.append(("moments", moments))
        selections = min(round(self._at(_SELECTIONS)), len(self._pairs))
        each = (1 - sum(share for _, share in shares)) / selections
        shares += [("selection", each)] * (selections - 1)
        charge = self._design.charge - self._design.calibration
        steps = [Step(kind, int(charge * share)) for kind, share in shares]
        last: Kind = "cover" if self._ample and len(self._varying) > 2 else "selection"
        steps.append(Step(last, charge - sum(step.charge for step in steps)))
        if self._design.calibration:
            steps.append(Step("calibration", self._design.calibration))
        return steps

    def _at(self, settings: dict[int, float] | dict[int, int]) -> float:
        signals, values = np.log(list(settings)), list(settings.values())
        return float(np.interp(math.log(self._signal), signals, values))

    def _long(self) -> list[int]:
        return [column for column in self._varying if self._domain.shape[column] > 3]

    def _measuring(self, number: int, marginals: Sequence[Marginal]) -> Questionnaire:
        focus = {frozenset([i]): 1 + _FOCUS / len(self._domain.focus) for i in self._domain.focus}
        weights = [float(each.size ** (1 / 3) * focus.get(each.columns, 1)) for each in marginals]
        later = sum(step.charge for step in self.schedule[number + 1 :])
        return Questionnaire(marginals, weights, self.schedule[number].charge, later=later)

    def _cover(self, survey: Survey) -> list[Marginal]:
        """A selection adds up errors over cells, so it passes over a small table with a few large
        ones. If no triple is left, they are all measured again."""
        sizes = {i: self._marginal([i], _COVER_BINS, survey.shares).size for i in self._varying}
        known = [[axis.column for axis in each.marginal.axes] for each in survey.tables]
        chosen = list(islice(covering(sizes, known, _MOST_CELLS), _MOST_COVERS))
        chosen = chosen or list(islice(covering(sizes, (), _MOST_CELLS), _MOST_COVERS))
        return [self._marginal(columns, _COVER_BINS, survey.shares) for columns in chosen]

    def _candidates(
        self, shares: Sequence[Shares], records: Codes, rng: np.random.Generator
    ) -> list[Marginal]:
        """Single columns, and a fresh random sample of wider marginals each round."""
        odds = np.zeros((len(shares), len(shares)))
        for pair in self._pairs:
            strength, _ = dependence(self._marginal(pair, 8, shares), records)
            odds[pair] = odds[pair[::-1]] = (strength + 0.003) ** self._at(_LEANING)
        # A study's columns are worth as much more here as their moments are.
        odds[list(self._domain.focus)] *= 2
        odds[:, list(self._domain.focus)] *= 2
        widths = [width for width in (2, 3, 3, 4)[: 3 + self._ample] if width <= len(self._varying)]
        found = dict.fromkeys(self._marginal([i], _MOST_CELLS, shares) for i in self._long())
        if math.comb(len(self._varying), 3) <= self._at(_ALL_TRIPLES):
            triples = combinations(self._varying, 3)
            found |= dict.fromkeys(self._marginal(each, _COVER_BINS, shares) for each in triples)
        for width in rng.choice(widths, _CANDIDATES).tolist():
            columns: list[int] = []
            while len(columns) < width:
                near = odds[columns or self._varying].sum(axis=0)
                near[columns] = 0
                columns.append(int(rng.choice(len(near), p=near / near.sum())))
            bins = int(rng.choice(_BINS_BY_WIDTH[width]))
            found[self._marginal(sorted(columns), bins, shares)] = None
        return list(found)

    def _marginal(self, columns: Sequence[int], bins: int, shares: Sequence[Shares]) -> Marginal:
        """About `bins` bins for each column."""
        for i in columns:
            if (i, bins) not in self._axes:
                self._axes[i, bins] = coarsened(i, self._domain.columns[i], shares[i], bins)
        marginal = Marginal(tuple(self._axes[i, bins] for i in columns))
        if marginal.size > _MOST_CELLS:
            return self._marginal(columns, bins // 2, shares)
        return marginal
