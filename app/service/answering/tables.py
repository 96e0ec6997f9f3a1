"""The tables that a statement can name: datasets, and series of them."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import NamedTuple

from sqlalchemy import Connection

from app import language
from app.language import Parsed, Stack
from app.schema import Schema
from app.service.cache import Dataset
from app.service.core import Service
from app.service.datasets import series
from app.service.errors import ServiceError, no_dataset
from app.service.people.access import ANSWERING, Caller, require_ready
from app.storage import datasets
from app.storage.datasets import State


class Table(NamedTuple):
    name: str
    states: Sequence[State]
    disjoint: frozenset[str] | None = None
    """For a series: those of its parts that have no person in common."""
    warnings: Sequence[str] = ()


def find(connection: Connection, caller: Caller, parsed: Parsed) -> list[Table]:
    """Each that it names. The caller has a grant on all their datasets."""
    return [_find(connection, caller, name, parsed.text) for name in parsed.datasets]


def stacks(tables: Sequence[Table], held: Mapping[str, Dataset]) -> dict[str, Stack]:
    """A dataset that is named twice, alone and through its series, is still one."""
    disjoint_in = {name: table.name for table in tables for name in table.disjoint or ()}
    known = {}
    for name, dataset in held.items():
        rows = dataset.plan.rows if dataset.plan.rows_exact else None
        known[name] = language.Dataset(name, dataset.schema, rows, disjoint_in.get(name))
    return {
        table.name: Stack.of(known[table.name])
        if table.disjoint is None
        else Stack.series([known[state.name] for state in table.states])
        for table in tables
    }


def schemas(service: Service, caller: Caller) -> dict[str, language.Schema]:
    """Of the caller's datasets and series that can answer."""
    held = service.cache.held()
    with service.database.snapshot() as connection:
        own = {
            state.name: held[state.id].schema
            if state.id in held
            else Schema.model_validate(datasets.definition(connection, state.id).schema)
            for state in datasets.visible(connection, caller.analyst_id)
            if state.status in ANSWERING
        }
        stacked = {
            name: series.stack([(state.name, own[state.name]) for state in states]).schema
            for name, states in series.answering(connection, caller).items()
        }
    return {**own, **stacked}


def _find(connection: Connection, caller: Caller, name: str, text: str) -> Table:
    """SQL folds the case of a name. Among names that differ only in case, the text must choose."""
    alike = datasets.named_alike(connection, name, caller.analyst_id)
    spelt = [state for state in alike if len(alike) == 1 or state.name in text]
    if len(spelt) == 1:
        return Table(spelt[0].name, [require_ready(spelt[0])])
    if not alike and (parts := series.find(connection, caller, name)):
        states = [part.state for part in parts]
        ready = [s for s in states if s.status in ANSWERING] or [require_ready(states[0])]
        waiting = [f"part {s.name} is left out: it is {s.status}" for s in states if s not in ready]
        disjoint = frozenset(part.state.name for part in parts if part.disjoint)
        return Table(parts[0].series, ready, disjoint, waiting)
    own = [state.name for state in datasets.visible(connection, caller.analyst_id)]
    own += series.answering(connection, caller)
    names = [state.name for state in alike] or get_close_matches(name[:100], own)
    raise ServiceError("not_found", no_dataset(name[:100]).detail, suggestions=names or None)
