"""What all the table functions share: from a subquery on the rows to a table of results."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from sqlglot import exp

from app.language.aggregates.estimator import Figures
from app.language.aggregates.influence import Linearised
from app.language.cells import people
from app.language.cells.evaluation import Evaluator
from app.language.cells.filters import Filter
from app.language.cells.notes import Notes
from app.language.engine.scales import NUMBER, Scale
from app.language.errors import QueryError
from app.language.models.design import Design
from app.language.models.observations import Influence, Observations
from app.language.models.pooled import Pooled
from app.language.models.variables import Item, Variable
from app.language.schema import Schema
from mechanism.domain import Codes
from mechanism.estimates import Reals
from mechanism.statistics.statistic import FitError

_BINNED = "{} {are} counted in bins, so each row takes its bin's middle, and the ranges are wider"
_TIMED = "{} {are} counted in bins, so each time is the end of its bin, and a bin's events are tied"
_LEFT_OUT = "about {:,} rows have {}, and are left out of {}"


class Heading(NamedTuple):
    """A column of the result. It is `binned` if its values are the labels of bins."""

    name: str
    role: str
    scale: Scale = NUMBER
    estimated: bool = False
    binned: bool = False


def headings(*names: str) -> list[Heading]:
    return [Heading(name, name) for name in names]


Results = Sequence[pa.Array | Figures]
"""One for each heading."""


class Fitted(NamedTuple):
    results: Results
    summary: dict[str, Any]
    """Its entry in the reply's `models`."""
    warnings: set[str]


class TableFunction(ABC):
    takes: str
    """The columns of its subquery, in words."""
    fewest_columns = 2
    most_columns: int | None = None
    ratio: str | None = None
    """What the exponential of an estimate is called."""

    _left_out_for = "a NULL"

    headings: list[Heading]
    size = 1
    """The most rows that its result may have."""

    def __init__(
        self,
        call: exp.Expr,
        schema: Schema,
        evaluator: Evaluator,
        items: Sequence[tuple[str, exp.Expr]],
        where: Sequence[exp.Expr],
        weighted: bool,
    ) -> None:
        self._call, self.name, self.weighted = call, call.name.lower(), weighted
        nodes = [node for _, node in items]
        if not self.fewest_columns <= len(items) <= (self.most_columns or len(items)):
            detail = f"the subquery of {self.name} must select {self.takes}"
            raise QueryError("invalid_query", detail, call)
        if schema.person is not None:
            people.refuse_identifiers(schema.person, (*where, *nodes))
        if not any(node.find(exp.Column) for node in nodes):
            raise QueryError("invalid_query", f"{self.name} needs a column of the dataset", call)
        nodes = [evaluator.tidy(node.copy()) for node in nodes]
        passing = Filter(evaluator, [evaluator.tidy(node.copy()) for node in where], nodes)
        named = zip(items, nodes, strict=True)
        variables = self._read([Item(name, node, evaluator) for (name, _), node in named])
        self.design = Design(evaluator.subcells, passing, variables)
        self._timed = {column for v in variables if v.is_time for column in v.values.classes}
        notes = Notes(evaluator)
        for column in self.design.divided:
            notes.add(_TIMED if column in self._timed else _BINNED, column)
        notes.add_clamped(nodes)
        self._warnings = evaluator.warnings | notes.warnings

    def fit(self, records: Pooled, confidence: float) -> Fitted:
        """Raises QueryError."""
        observed, left_out = self.design.observe(records, weighted=self.weighted)
        try:
            if observed.rows < 1:
                raise FitError("no rows seem to pass WHERE and have no NULL")
            results = self._fit(observed, confidence)
        except FitError as error:
            raise QueryError("model_failed", f"{self.name}: {error}", self._call) from None
        summary = {
            "function": self.name,
            "ratio": self.ratio,
            "rows": round(observed.rows),
            "left_out": left_out,
            "confidence": confidence,
        }
        missing = [_LEFT_OUT.format(left_out, self._left_out_for, self.name)] * (left_out > 0)
        return Fitted(results, summary, self._warnings.union(missing, records.warnings))

    def linearised(self, records: Pooled, fitted: Fitted) -> Linearised:
        design = self.design
        influence = self._influence(design.observe(records, weighted=self.weighted)[0])

        def of_records(codes: Codes) -> Reals:
            axes = design.tabulation.axes
            bins = {axis.column: axis.array[codes[axis.column]].astype(np.int64) for axis in axes}
            return design.place(bins).times(influence)

        width = of_records(np.zeros((max(design.tabulation.columns) + 1, 1), np.uint16)).shape[1]
        shown = sum(len(each.values) for each in fitted.results if isinstance(each, Figures))
        return Linearised(design.tabulation, of_records, width, shown, design.keys, self.weighted)

    @abstractmethod
    def _influence(self, observed: Observations) -> Influence:
        """On its estimates, in their order, and then on whatever else its result rests on."""

    @abstractmethod
    def _read(self, items: Sequence[Item]) -> list[Variable]:
        """The design's variables. It also sets `headings` and `size`."""

    @abstractmethod
    def _fit(self, observed: Observations, confidence: float) -> Results:
        """Raises FitError."""

    def _require_few(self, count: int, most: int, what: str) -> None:
        if count > most:
            detail = (
                f"{self.name} would have {count:,} {what} and the limit is {most:,}; use fewer "
                "columns, or merge the values of one with CASE"
            )
            raise QueryError("query_too_large", detail, self._call)
