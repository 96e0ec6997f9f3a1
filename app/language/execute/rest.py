"""The public rest of a statement, run on the tables that its aggregations and models give."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pyarrow as pa

from app.language.aggregates.inputs import Released
from app.language.aggregates.presence import SCENARIOS
from app.language.cells.aggregation import Aggregation
from app.language.engine.connection import Engine
from app.language.engine.scales import NUMBER
from app.language.execute import results
from app.language.execute.gradients import gradients
from app.language.models.function import Fitted, TableFunction
from app.language.plan.core import compute
from app.language.plan.models import tables_of
from app.language.plan.relations import Relation
from mechanism.estimates import REPLICATES, Reals


class Rest(NamedTuple):
    relation: Relation
    margins: Sequence[Relation]
    tables: Mapping[str, pa.Table]
    """Those that it reads, other than the core's."""

    def run(
        self,
        engine: Engine,
        aggregations: list[Aggregation],
        released: list[Released],
        models: Sequence[TableFunction],
        fits: Sequence[Fitted],
        factor: float,
    ) -> tuple[dict[str, Any], bool]:
        """The result, and whether it has passed over groups that seem empty."""
        varies = any(c.derived for r in (self.relation, *self.margins) for c in r.columns)
        presences = list(map(Aggregation.presence, aggregations, released))
        in_doubt = any((p.possibly != p.clearly).any() for p in presences)
        copies = 1 + varies * (REPLICATES + SCENARIOS * in_doubt)
        aggregates, tables = compute(aggregations, presences, released, copies)
        estimates, fitted = tables_of(models, fits, len(aggregates), copies)
        aggregates += estimates
        engine.hold({**self.tables, **tables, **fitted})
        for number, relation in enumerate(self.margins):
            ids, (column,) = results.run(engine, relation, aggregates, factor, copies)
            halves = {"name": ids, "half": NUMBER.array(column.margins)}
            engine.hold({f"margin{number}": pa.table(halves)})
        _, columns = results.run(engine, self.relation, aggregates, factor, copies)
        return results.reply(columns), any(not each.seemingly.all() for each in presences)

    def gradients(
        self,
        engine: Engine,
        aggregations: list[Aggregation],
        released: list[Released],
        models: Sequence[TableFunction],
        fits: Sequence[Fitted],
    ) -> Reals | None:
        presences = list(map(Aggregation.presence, aggregations, released))
        aggregates, tables = compute(aggregations, presences, released, 1)
        estimates, fitted = tables_of(models, fits, len(aggregates), 1)
        engine.hold(self.tables)
        return gradients(engine, self.relation, aggregates + estimates, tables | fitted)
