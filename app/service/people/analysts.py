"""Analysts, their tokens and their grants."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from sqlalchemy import Connection
from sqlalchemy.exc import SQLAlchemyError

from app.logs import log
from app.schema import fold
from app.service.core import Service
from app.service.datasets.views import share_view
from app.service.errors import ServiceError
from app.service.people.access import ADMIN, find_dataset
from app.service.people.tokens import new_token, token_hash
from app.storage import datasets, people
from app.storage.database import LockBusyError
from app.storage.people import Analyst

FIRST_SHARE = 0.1


def create(service: Service, name: str) -> str:
    """The new analyst's token. Only its hash is kept."""
    if fold(name) == ADMIN.name:
        raise ServiceError("name_taken", "the ledger calls the admin that; choose another name")
    token = new_token()
    with service.database.write() as connection:
        people.lock_installation(connection)
        if same := _find(connection, name):
            detail = f"there is already an analyst {same.name!r}; rotate their token for a new one"
            raise ServiceError("name_taken", detail)
        people.add_analyst(connection, name, token_hash(token))
    log("analyst_created", analyst=name)
    return token


def everyone(service: Service) -> list[dict[str, Any]]:
    with service.database.snapshot() as connection:
        return [
            each._asdict() | {"grants": [s.name for s in datasets.visible(connection, each.id)]}
            for each in people.everyone(connection)
        ]


def rotate(service: Service, name: str, restore_grants: bool) -> tuple[str, str]:
    """The analyst's name, and a new token in place of the old one. Spending carries on.

    So do grants, but those of a revoked analyst only with `restore_grants`.
    """
    token = new_token()
    with _revoking(service) as connection:
        analyst = _named(connection, name)
        if analyst.revoked and not restore_grants:
            for state in datasets.visible(connection, analyst.id):
                people.withdraw(connection, state.id, analyst.id)
        people.set_token(connection, analyst.id, token_hash(token))
    log("token_rotated", analyst=analyst.name)
    return analyst.name, token


def revoke(service: Service, name: str) -> None:
    with _revoking(service) as connection:
        people.set_token(connection, _named(connection, name).id, None)
    log("token_revoked", analyst=name)


def grant(service: Service, dataset: str, name: str, share: float | None) -> dict[str, Any]:
    """Without a `share`, a grant keeps the one that it has, and a new one gets `FIRST_SHARE`."""
    with service.database.write() as connection:
        state, analyst = find_dataset(connection, ADMIN, dataset), _named(connection, name)
        earlier = people.lock_share(connection, state.id, analyst.id)
        if share is None:
            share = FIRST_SHARE if earlier is None else earlier
        people.give(connection, state.id, analyst.id, share)
        if lowered := earlier is not None and share < earlier:
            people.count_revocations(connection)
    if lowered:
        _mark_revocations(service)
    log("grant_given", dataset_id=state.id, analyst=name, budget_share=share)
    for given in grants(service, dataset):
        if given["analyst"] == analyst.name:
            return given
    raise ServiceError("not_found", "the grant was removed as soon as it was given")


def withdraw(service: Service, dataset: str, name: str) -> None:
    with _revoking(service) as connection:
        state = find_dataset(connection, ADMIN, dataset)
        people.withdraw(connection, state.id, _named(connection, name).id)
    log("grant_removed", dataset_id=state.id, analyst=name)


def grants(service: Service, dataset: str) -> list[dict[str, Any]]:
    with service.database.snapshot() as connection:
        state = find_dataset(connection, ADMIN, dataset)
        return [share_view(state, given) for given in people.grants_on(connection, state.id)]


@contextmanager
def _revoking(service: Service) -> Iterator[Connection]:
    """A transaction that takes access away, which a restored backup would give back."""
    with service.database.write() as connection:
        yield connection
        people.count_revocations(connection)
    _mark_revocations(service)


def _mark_revocations(service: Service) -> None:
    # The change is made, and its reply may hold a token. The background thread tries again.
    with suppress(LockBusyError, OSError, SQLAlchemyError):
        service.high_water.advance_revocations()


def _find(connection: Connection, name: str) -> Analyst | None:
    """In any case of letters. Of stored names that differ only so, the exact one comes first."""
    alike = [each for each in people.everyone(connection) if fold(each.name) == fold(name)]
    return min(alike, key=lambda each: each.name != name, default=None)


def _named(connection: Connection, name: str) -> Analyst:
    analyst = _find(connection, name)
    if analyst is None:
        raise ServiceError("not_found", f"there is no analyst {name!r}; create them first")
    return analyst
