"""Datasets in memory. All of it can be dropped at any time, and is read again when needed."""

import threading
from collections import OrderedDict
from dataclasses import replace

from app.schema import Schema
from app.service.errors import RevisedError, ServiceError, no_dataset
from app.storage import datasets, private_rows, revisions
from app.storage.database import Database
from app.storage.datasets import State
from app.worker.modeller import Modeller
from mechanism.planning.planner import load_plan
from mechanism.predicates import Predicate
from mechanism.privacy import loop
from mechanism.privacy.table import PrivateTable
from mechanism.records import Answer, Kind

# Rough sizes of the Python objects behind a plan, and behind each value of a schema.
_PLAN_BYTES, _VALUE_BYTES = 2 << 20, 400
# An estimator and a model under construction stand beside the model in use.
_MODEL_COPIES = 3


class Dataset:
    """One revision of a dataset, and the model, which knows how many halfspaces it has."""

    def __init__(self, database: Database, state: State, stop: threading.Event) -> None:
        with database.read() as connection:
            definition = datasets.definition(connection, state.id)
            planned = datasets.stored_plan(connection, state.id)
            made = revisions.of(connection, state.id)
        if definition.refusal is not None:
            detail = f"dataset {state.name!r} can answer nothing: {definition.refusal}"
            raise ServiceError("budget_exhausted", detail)
        self.id, self.name = state.id, state.name
        self.schema = Schema.model_validate(definition.schema)
        self.plan, self.revision = load_plan(planned), len(made)
        if made:
            self.plan = replace(self.plan, changes=sum(each.changes for each in made))
        self.older_tables = made[-1].noisy_tables if made else 0
        """So many noisy tables are of earlier revisions."""
        self.modeller = Modeller(database, self.id, self.plan, self.schema.domain, made, stop)
        self._database = database
        self._table: PrivateTable | None = None
        self._loading = threading.Lock()

    def stored_key(self, key: bytes) -> bytes:
        """Of an answer or a memo. None is ever found under another revision."""
        return key + self.revision.to_bytes(4) if self.revision else key

    def exact(self, predicate: Predicate, kind: Kind = "easy") -> Answer | None:
        """The answer, if the schema proves it."""
        return loop.exact(self.plan, predicate, kind, self.schema.domain.impossible)

    def table(self) -> PrivateTable:
        """Slow the first time, so ask for it before taking the dataset's lock."""
        with self._loading:
            if self._table is None:
                domain, person = self.schema.domain, self.schema.person
                max_rows = None if person is None else person.max_rows
                with self._database.read() as connection:
                    self._table = private_rows.load_table(
                        connection, self.id, domain, max_rows, self.revision
                    )
                    if (
                        self._table is None
                        and datasets.get(connection, self.id).revision > self.revision
                    ):
                        raise RevisedError
            if self._table is None:
                raise no_dataset(self.name)
            return self._table

    @property
    def nbytes(self) -> int:
        table, fitted = self._table, self.modeller.fitted
        size = _PLAN_BYTES + _VALUE_BYTES * sum(self.schema.domain.shape)
        size += 0 if table is None else table.nbytes
        return size + (0 if fitted is None else _MODEL_COPIES * fitted.model.nbytes)


class Cache:
    """Keyed by id, which a dataset made again under an old name does not share."""

    def __init__(self, database: Database, limit: int, stop: threading.Event) -> None:
        self._database, self._limit, self._stop = database, limit, stop
        self._datasets: OrderedDict[int, Dataset] = OrderedDict()
        self._mutex = threading.Lock()

    def held(self) -> dict[int, Dataset]:
        with self._mutex:
            return dict(self._datasets)

    def get(self, dataset_id: int) -> Dataset | None:
        with self._mutex:
            if dataset_id in self._datasets:
                self._datasets.move_to_end(dataset_id)
            return self._datasets.get(dataset_id)

    def current(self, state: State) -> Dataset | None:
        """The dataset, unless it is of an earlier revision."""
        dataset = self.get(state.id)
        return dataset if dataset is not None and dataset.revision >= state.revision else None

    def load(self, state: State) -> Dataset:
        """The dataset must have its plan."""
        if (dataset := self.current(state)) is None:
            dataset = Dataset(self._database, state, self._stop)
            with self._mutex:
                if (other := self._datasets.get(state.id)) and other.revision >= dataset.revision:
                    dataset = other
                self._datasets[state.id] = dataset
            self.trim()
        return dataset

    def drop(self, dataset_id: int) -> None:
        with self._mutex:
            self._datasets.pop(dataset_id, None)

    def trim(self) -> None:
        """Drop the datasets unused for longest until the rest fit. The latest always stays."""
        with self._mutex:
            sizes = {key: dataset.nbytes for key, dataset in self._datasets.items()}
            excess = sum(sizes.values()) - self._limit
            for key in list(sizes)[:-1]:
                if excess > 0:
                    excess -= sizes[key]
                    del self._datasets[key]
