"""`log_rank` and `chi_square`."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from app.language.engine.scales import INTEGER, NUMBER
from app.language.limits import MAX_CURVES, MAX_TESTED_CELLS
from app.language.models.function import Heading, Results, TableFunction, headings
from app.language.models.observations import Columns, Influence, Observations
from app.language.models.variables import Item, Variable, time_and_event
from mechanism.estimates import Reals
from mechanism.statistics.contingency import chi_square
from mechanism.statistics.inference import wald_test
from mechanism.statistics.statistic import Contrasts
from mechanism.statistics.survival import log_rank

_HEADINGS = [*headings("statistic"), Heading("df", "df", INTEGER), *headings("p_value")]


class _Test(TableFunction):
    headings = _HEADINGS

    @abstractmethod
    def _arguments(self, columns: Columns) -> Columns: ...

    @abstractmethod
    def _contrasts(self, arguments: Columns, weights: Reals) -> Contrasts: ...

    def _influence(self, observed: Observations) -> Influence:
        found = self._contrasts(self._arguments(observed.columns), observed.weights)
        return lambda columns: found.influence(*self._arguments(columns))

    def _fit(self, observed: Observations, confidence: float) -> Results:
        found = self._contrasts(self._arguments(observed.columns), observed.weights)
        errors = observed.errors(lambda columns: found.influence(*self._arguments(columns)))
        statistic, freedom, p_value = wald_test(found, errors)
        numbers = NUMBER.array(np.array([statistic, p_value]))
        return [numbers[:1], pa.array([freedom], pa.int64()), numbers[1:]]


class LogRank(_Test):
    takes = "a time, an event and a group"
    fewest_columns = most_columns = 3

    def _read(self, items: Sequence[Item]) -> list[Variable]:
        variables = [*time_and_event(items), items[2].category()]
        self._require_few(variables[2].numbers.shape[1], MAX_CURVES, "groups")
        return variables

    def _arguments(self, columns: Columns) -> Columns:
        return columns[0][:, 0], columns[1][:, 0], columns[2]

    def _contrasts(self, arguments: Columns, weights: Reals) -> Contrasts:
        return log_rank(*arguments, weights=weights)


class ChiSquare(_Test):
    takes = "two columns"
    most_columns = 2

    def _read(self, items: Sequence[Item]) -> list[Variable]:
        first, second = (item.category() for item in items)
        cells = first.numbers.shape[1] * second.numbers.shape[1]
        self._require_few(cells, MAX_TESTED_CELLS, "cells")
        return [first, second]

    def _arguments(self, columns: Columns) -> Columns:
        return columns

    def _contrasts(self, arguments: Columns, weights: Reals) -> Contrasts:
        return chi_square(*arguments, weights=weights)
