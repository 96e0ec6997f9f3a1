"""`linear_regression`, `logistic_regression`, `poisson_regression` and `cox_regression`."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np
import pyarrow as pa

from app.language.aggregates.estimator import Figures, weak_where
from app.language.engine.scales import NUMBER, Scale
from app.language.errors import echo
from app.language.limits import MAX_COEFFICIENTS
from app.language.models.function import Heading, Results, TableFunction, headings
from app.language.models.observations import Columns, Influence, Observations
from app.language.models.variables import Coding, Item, Variable, time_and_event
from app.language.parse.text import fold_name
from mechanism.estimates import Reals, likely_factor, stderr_of
from mechanism.statistics.cox import cox
from mechanism.statistics.inference import wald_intervals
from mechanism.statistics.regression import LINEAR, LOGISTIC, POISSON, Family, regression
from mechanism.statistics.statistic import Coefficients, FitError


class Regression(TableFunction):
    """The design's variables are the responses, and then the factors of each term."""

    takes = "an outcome, and then the terms"
    fewest_columns = 1
    has_intercept = True

    def estimate(self, observed: Observations) -> tuple[list[str], Coefficients, Influence]:
        """The coefficients with their names, and the influence of any rows of the design."""
        codings = [
            Coding(name, factors, observed.columns[span], observed.weights)
            for name, factors, span in self._terms
        ]
        for coding, (name, _, _) in zip(codings, self._terms, strict=True):
            if not coding.names:
                raise FitError(f"{echo(name)} has the same value in all these rows; leave it out")

        def arguments(columns: Columns) -> list[Reals]:
            coded = (c(columns[span]) for c, (*_, span) in zip(codings, self._terms, strict=True))
            # Column by column, as NumPy is slow along short rows.
            terms = np.vstack([each.T for each in (columns[0][:, :0], *coded)]).T
            return [terms, *(column[:, 0] for column in columns[: self._responses])]

        names = [name for coding in codings for name in coding.names]
        found = self._solve(arguments(observed.columns), observed.weights, list(map(echo, names)))
        names = ["(intercept)"] * self.has_intercept + names
        return names, found, lambda columns: found.influence(*arguments(columns))

    @abstractmethod
    def _split(self, items: Sequence[Item]) -> tuple[list[Variable], Sequence[Item]]:
        """The responses, and the columns that are terms."""

    @abstractmethod
    def _solve(self, arguments: list[Reals], weights: Reals, names: list[str]) -> Coefficients: ...

    def _read(self, items: Sequence[Item]) -> list[Variable]:
        responses, rest = self._split(items)
        self._require_few(len(rest), MAX_COEFFICIENTS, "terms")
        terms = [item.term() for item in rest]
        spans = pairwise(accumulate(map(len, terms), initial=len(responses)))
        self._responses = len(responses)
        self._terms = [(i.name, t, slice(*s)) for i, t, s in zip(rest, terms, spans, strict=True)]
        widths = ([1 if f.levels is None else max(len(f.levels) - 1, 1) for f in t] for t in terms)
        coefficients = sum(map(math.prod, widths))
        self._require_few(coefficients, MAX_COEFFICIENTS, "coefficients")
        self.size = coefficients + self.has_intercept
        self.headings = [
            Heading("term", "term", Scale("text")),
            Heading("estimate", "estimate", estimated=True),
            *headings("ci_low", "ci_high", "p_value"),
        ]
        return [*responses, *(factor for term in terms for factor in term)]

    def _influence(self, observed: Observations) -> Influence:
        return self.estimate(observed)[2]

    def _fit(self, observed: Observations, confidence: float) -> Results:
        names, found, influence = self.estimate(observed)
        errors, values = observed.errors(influence), found.values
        deviations = observed.deviations(errors)
        stderr = stderr_of(deviations)
        margin = likely_factor(confidence) * stderr
        # An effect that is surely small is a finding, however large its error is beside itself.
        weak = weak_where(np.maximum(np.abs(values), found.units), stderr)
        return [
            pa.array(names, pa.string()),
            Figures(values, deviations, values - margin, values + margin, weak),
            *map(NUMBER.array, wald_intervals(values, errors, confidence)),
        ]


class _Generalised(Regression):
    family: Family

    def _solve(self, arguments: list[Reals], weights: Reals, names: list[str]) -> Coefficients:
        return regression(self.family, *arguments, weights=weights, names=names)


class LinearRegression(_Generalised):
    family = LINEAR

    def _split(self, items: Sequence[Item]) -> tuple[list[Variable], Sequence[Item]]:
        return [items[0].amount("the outcome")], items[1:]


class LogisticRegression(_Generalised):
    family, ratio = LOGISTIC, "odds ratio"

    def _split(self, items: Sequence[Item]) -> tuple[list[Variable], Sequence[Item]]:
        return [items[0].amount("the outcome", binary=True)], items[1:]


class PoissonRegression(_Generalised):
    family, ratio = POISSON, "rate ratio"

    def _split(self, items: Sequence[Item]) -> tuple[list[Variable], Sequence[Item]]:
        responses, rest = [items[0].amount("the count", least=0)], list(items[1:])
        names = [fold_name(item.name) for item in rest]
        if "exposure" in names:
            exposure = rest.pop(names.index("exposure")).amount("the time at risk", least=0)
            at_risk = np.where(exposure.numbers > 0, exposure.numbers, np.nan)
            responses.append(exposure._replace(numbers=at_risk))
            self._left_out_for = "a NULL or no exposure"
        return responses, rest


class CoxRegression(Regression):
    takes = "a time, an event, and then the terms"
    fewest_columns, has_intercept, ratio = 3, False, "hazard ratio"

    def _split(self, items: Sequence[Item]) -> tuple[list[Variable], Sequence[Item]]:
        return time_and_event(items), items[2:]

    def _solve(self, arguments: list[Reals], weights: Reals, names: list[str]) -> Coefficients:
        return cox(*arguments, weights=weights, names=names)
