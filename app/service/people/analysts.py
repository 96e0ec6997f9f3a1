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
from app.storage import datasets, people, series
from app.storage.database import LockBusyError
from app.storage.datasets import State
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
            each._asdict() | {"grants": _names_granted(connection, each.id)}
            for each in people.everyone(connection)
        ]


def _names_granted(connection: Connection, analyst: int) -> list[str]:
    own = [state.name for state in datasets.visible(connection, analyst)]
    return [*own, *series.granted_to(connection, analyst)]


def rotate(service: Service, name: str, restore_grants: bool) -> tuple[str, str]:
    """The analyst's name, and a new token in place of the old one. Spending carries on.

    So do grants, but those of a revoked analyst only with `restore_grants`.
    """
    token = new_token()
    with _revoking(service) as connection:
        analyst = _named(connection, name)
        if analyst.revoked and not restore_grants:
            series.withdraw(connection, analyst_id=analyst.id)
            for state in datasets.visible(connection, analyst.id):
                people.withdraw(connection, state.id, analyst.id)
        people.set_token(connection, analyst.id, token_hash(token))
    log("token_rotated", analyst=analyst.name)
    return analyst.name, token


def revoke(service: Service, name: str) -> None:
    with _revoking(service) as connection:
        people.set_token(connection, _named(connection, name).id, None)
    log("token_revoked", analyst=name)


def grant(service: Service, table: str, name: str, share: float | None) -> dict[str, Any]:
    """Without a `share`, a grant keeps the one that it has, and a new one gets `FIRST_SHARE`."""
    with service.database.write() as connection:
        people.lock_installation(connection)  # a new part of a series must not slip past
        (of_series, states), analyst = _granted(connection, table), _named(connection, name)
        first, given, lowered = FIRST_SHARE, {}, False
        if of_series is not None:
            kept = series.shares(connection, of_series).get(analyst.id)
            first = _first_of(share, kept, FIRST_SHARE)
            series.give(connection, of_series, analyst.id, first)
            lowered = kept is not None and first < kept
        for state in states:
            earlier = people.lock_share(connection, state.id, analyst.id)
            given[state.id] = new = _first_of(share, earlier, first)
            people.give(connection, state.id, analyst.id, new)
            lowered |= earlier is not None and new < earlier
        if lowered:
            people.count_revocations(connection)
    if lowered:
        _mark_revocations(service)
    for dataset_id, new in given.items():
        log("grant_given", dataset_id=dataset_id, analyst=name, budget_share=new)
    for shown in grants(service, table):
        if shown["analyst"] == analyst.name:
            return shown
    raise ServiceError("not_found", "the grant was removed as soon as it was given")


def withdraw(service: Service, table: str, name: str) -> None:
    with _revoking(service) as connection:
        (of_series, states), analyst = _granted(connection, table), _named(connection, name)
        if of_series is not None:
            series.withdraw(connection, series=of_series, analyst_id=analyst.id)
        for state in states:
            people.withdraw(connection, state.id, analyst.id)
    for state in states:
        log("grant_removed", dataset_id=state.id, analyst=name)


def grants(service: Service, table: str) -> list[dict[str, Any]]:
    """For a series: the most that each has spent of any part, and the least that is left."""
    with service.database.snapshot() as connection:
        of_series, states = _granted(connection, table)
        held = [(g, share_view(s, g)) for s in states for g in people.grants_on(connection, s.id)]
        if of_series is None:
            return [view for _, view in held]
        shares, everyone = series.shares(connection, of_series), people.everyone(connection)
    found = []
    for analyst in (each for each in everyone if each.id in shares):
        own = [view for given, view in held if given.analyst_id == analyst.id]
        found.append(
            {
                "analyst": analyst.name,
                "budget_share": shares[analyst.id],
                "spent": max((view["spent"] for view in own), default=0.0),
                "remaining": min((view["remaining"] for view in own), default=0.0),
                "revoked": analyst.revoked,
            }
        )
    return found


def _first_of(*shares: float | None) -> float:
    return next(share for share in shares if share is not None)


def _granted(connection: Connection, table: str) -> tuple[str | None, list[State]]:
    """The series of this name with its parts, or else None and the dataset."""
    if series.is_named(connection, table.lower()):
        return table.lower(), [part.state for part in series.parts(connection, None, table.lower())]
    return None, [find_dataset(connection, ADMIN, table)]


@contextmanager
def _revoking(service: Service) -> Iterator[Connection]:
    """A transaction that takes access away, which a restored backup would give back."""
    with service.database.write() as connection:
        people.lock_installation(connection)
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
