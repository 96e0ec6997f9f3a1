"""Making, changing and deleting datasets. Functions that take an id take the dataset's lock."""

from typing import Any, NamedTuple

from sqlalchemy import Connection
from sqlalchemy.exc import IntegrityError

from app.logs import log
from app.schema import Schema
from app.service.budget.reservations import forfeit
from app.service.core import LOCK_SECONDS, Service
from app.service.datasets import series
from app.service.errors import ServiceError, no_dataset
from app.storage import datasets, erasure, people, populations, revisions
from app.storage.database import Store
from app.storage.datasets import State
from app.storage.populations import Membership
from app.storage.series import parts as parts_of

GivenPolicy = dict[str, Any]
"""A policy as JSON, which has a `mechanism` only if the admin named one."""


class Declaration(NamedTuple):
    name: str
    schema: Schema
    policy: GivenPolicy
    membership: Membership


def create(service: Service, declaration: Declaration) -> State:
    name, schema, policy, membership = declaration
    try:
        with service.database.write() as connection:
            people.lock_installation(connection)
            series.require_fitting(connection, name, schema, membership.series)
            state = datasets.create(connection, name, declared(schema), policy, membership)
    except IntegrityError:
        detail = f"there is already a dataset {name!r}; choose another name, or delete that one"
        raise ServiceError("name_taken", detail) from None
    log("dataset_created", dataset=name, dataset_id=state.id)
    return state


def latest_part(service: Service, name: str | None) -> Declaration | None:
    """Of the series of this name, if there is one."""
    with service.database.snapshot() as connection:
        parts = parts_of(connection, None, name) if name else []
        return declaration_of(connection, parts[-1].state) if parts else None


def declaration_of(connection: Connection, state: State) -> Declaration:
    definition = datasets.definition(connection, state.id)
    schema, membership = definition.schema, populations.membership(connection, state.id)
    return Declaration(state.name, Schema.model_validate(schema), definition.policy, membership)


def amend(
    service: Service, dataset_id: int, schema: Schema | None, policy: GivenPolicy | None
) -> None:
    with service.database.locked(dataset_id, LOCK_SECONDS) as store, store.write() as connection:
        datasets.save(connection, require_empty(datasets.get(connection, dataset_id)))
        if schema is not None:
            datasets.redefine(connection, dataset_id, schema=declared(schema))
        if policy is not None:
            datasets.redefine(connection, dataset_id, policy=policy)
    log("dataset_amended", dataset_id=dataset_id)


def retry(service: Service, dataset_id: int) -> None:
    """Prepare a failed dataset again. The rounds of the survey that it has are kept.

    One that was left without a plan is counted again, as after a lost count.
    """
    with service.database.locked(dataset_id, LOCK_SECONDS) as store, store.write() as connection:
        state = datasets.get(connection, dataset_id)
        unplanned = datasets.definition(connection, dataset_id).refusal is not None
        if state.status != "failed" and not (state.status == "exhausted" and unplanned):
            detail = f"only a failed dataset can be retried, and this one is {state.status}"
            raise ServiceError("not_failed", detail)
        datasets.save(connection, state._replace(status="preparing"))
        datasets.set_attempts(connection, dataset_id, 0)
        if unplanned:
            datasets.redefine(connection, dataset_id, description=None)
    service.wake_background.set()


def delete(service: Service, dataset_id: int, *, only_if_empty: bool = False) -> None:
    with service.database.locked(dataset_id, LOCK_SECONDS) as store:
        with store.write() as connection:
            people.lock_installation(connection)  # for its series' grants, and before its own row
            state = datasets.get(connection, dataset_id)
            if only_if_empty and state.status != "awaiting_data":
                return
            state = forfeit(connection, state)
            if state.deleted:
                raise no_dataset(state.name)
            datasets.mark_deleted(connection, state)
            series.forget_if_empty(
                connection, populations.membership(connection, dataset_id).series
            )
        log("dataset_deleted", dataset=state.name, dataset_id=dataset_id)
        service.cache.drop(dataset_id)
        erase_leftovers(service, store, dataset_id)


def erase_leftovers(service: Service, store: Store, dataset_id: int) -> None:
    """Finish a deletion, or undo an upload that was cut short. The caller holds the lock."""
    with store.read() as connection:
        state = datasets.get(connection, dataset_id)
    if state.status == "awaiting_data":
        erasure.erase_rows(store, dataset_id)
        service.database.scrub()
    elif state.status == "deleting":
        erasure.erase_rows(store, dataset_id)
        erasure.erase_releases(store, dataset_id)
        if service.database.scrub():
            with store.write() as connection:
                datasets.save(connection, state._replace(status="deleted"))
                revisions.note_erased(connection, dataset_id)


def require_empty(state: State) -> State:
    if state.deleted:
        raise no_dataset(state.name)
    if state.status != "awaiting_data":
        detail = (
            f"dataset {state.name!r} has its data, so its rows, schema and policy are fixed; "
            "make a new dataset"
        )
        raise ServiceError("already_uploaded", detail)
    return state


def declared(schema: Schema) -> object:
    return schema.model_dump(mode="json", exclude_unset=True)
