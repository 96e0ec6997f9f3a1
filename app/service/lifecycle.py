"""Making, changing and deleting datasets. Functions that take an id take the dataset's lock."""

from sqlalchemy.exc import IntegrityError

from app.logs import log
from app.schema import Schema
from app.service.core import PATIENCE, Service
from app.service.errors import ServiceError, no_dataset
from app.service.verdicts import forfeit
from app.storage import datasets, erasure
from app.storage.database import Store
from app.storage.datasets import State
from mechanism.policy import Policy


def create(service: Service, name: str, schema: Schema, policy: Policy) -> None:
    try:
        with service.database.write() as connection:
            state = datasets.create(connection, name, _declared(schema), policy.to_json())
    except IntegrityError:
        detail = f"there is already a dataset {name!r}; choose another name, or delete that one"
        raise ServiceError("name_taken", detail) from None
    log("dataset_created", dataset=name, dataset_id=state.id)


def amend(service: Service, dataset_id: int, schema: Schema | None, policy: Policy | None) -> None:
    with service.database.locked(dataset_id, PATIENCE) as store, store.write() as connection:
        datasets.save(connection, require_empty(datasets.get(connection, dataset_id)))
        if schema is not None:
            datasets.redefine(connection, dataset_id, schema=_declared(schema))
        if policy is not None:
            datasets.redefine(connection, dataset_id, policy=policy.to_json())
    log("dataset_amended", dataset_id=dataset_id)


def retry(service: Service, dataset_id: int) -> None:
    """Prepare a failed dataset again. The rounds of the survey that it has are kept."""
    with service.database.locked(dataset_id, PATIENCE) as store, store.write() as connection:
        state = datasets.get(connection, dataset_id)
        if state.status != "failed":
            detail = f"only a failed dataset can be retried, and this one is {state.status}"
            raise ServiceError("not_failed", detail)
        datasets.save(connection, state._replace(status="preparing"))
        datasets.set_attempts(connection, dataset_id, 0)
    service.chores.set()


def delete(service: Service, dataset_id: int) -> None:
    with service.database.locked(dataset_id, PATIENCE) as store:
        with store.write() as connection:
            state = forfeit(connection, datasets.get(connection, dataset_id))
            if state.deleted:
                raise no_dataset(state.name)
            datasets.save(connection, state._replace(status="deleting", live_name=None))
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


def _declared(schema: Schema) -> object:
    return schema.model_dump(mode="json", exclude_unset=True)
