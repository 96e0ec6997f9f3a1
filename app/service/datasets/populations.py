"""One account for all datasets on the same people: their total epsilon and delta, and its cap."""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

from sqlalchemy import Connection

from app.logs import log
from app.service.core import Service
from app.service.errors import ServiceError
from app.storage import datasets, populations
from app.storage.populations import Cap, Membership


class Account(NamedTuple):
    name: str
    epsilon: Fraction
    delta: Fraction
    cap: Cap

    def excess(self) -> str | None:
        """In words, how the totals pass the cap, if they do."""
        over = [
            f"{what} {float(total):g} against a cap of {most:g}"
            for what, total, most in (
                ("epsilon", self.epsilon, self.cap.max_epsilon),
                ("delta", self.delta, self.cap.max_delta),
            )
            if most is not None and total > _as_typed(most)
        ]
        return " and ".join(over) or None

    def to_json(self) -> dict[str, Any]:
        totals = {"epsilon": float(self.epsilon), "delta": float(self.delta)}
        return {"name": self.name, **totals, **self.cap._asdict()}


def total(members: Iterable[Membership]) -> tuple[Fraction, Fraction]:
    """The whole epsilons and deltas of datasets, in the order of their uploads, composed.

    They add, whatever was spent. But a series' first part and its parts of `new_people` hold
    different people, so together they count once, at their largest.
    """
    groups: list[list[Membership]] = []
    disjoint: dict[str | None, list[Membership]] = {}
    for member in members:
        if member.new_people and member.series in disjoint:
            disjoint[member.series].append(member)
            continue
        groups.append([member])
        if member.series is not None:
            disjoint.setdefault(member.series, groups[-1])
    epsilon = sum((max(_as_typed(each.epsilon) for each in group) for group in groups), Fraction())
    delta = sum((max(_as_typed(each.delta) for each in group) for group in groups), Fraction())
    return epsilon, delta


def account(connection: Connection, name: str, *joining: Membership) -> Account:
    """As it stands, or as it would with more datasets."""
    members = [*populations.members(connection, name).values(), *joining]
    return Account(name, *total(members), populations.cap(connection, name))


def over_cap(after: Account) -> ServiceError | None:
    if (excess := after.excess()) is None:
        return None
    detail = (
        f"this upload would bring population {after.name!r} to {excess}. Deleted datasets still "
        "count. Choose a policy that fits, or raise the cap"
    )
    return ServiceError("population_cap", detail, population=after.to_json())


def quote(service: Service, joining: Membership) -> dict[str, Any]:
    name = joining.population
    with service.database.snapshot() as connection:
        now, after = account(connection, name), account(connection, name, joining)
        new = name not in populations.names(connection)
    refusal = error.to_json() if (error := over_cap(after)) else None
    return {"now": now.to_json(), "after": after.to_json(), "new": new, "refusal": refusal}


def set_cap(service: Service, name: str, changes: Mapping[str, float | None]) -> dict[str, Any]:
    """The fields of the cap that `changes` leaves out stay as they are."""
    with service.database.write() as connection:
        populations.lock(connection, name)
        now = account(connection, name)
        capped = now._replace(cap=now.cap._replace(**changes))
        if excess := capped.excess():
            detail = (
                f"population {name!r} already has {excess}; to allow no more uploads, set the "
                "cap to the present total"
            )
            raise ServiceError("cap_below_total", detail, population=now.to_json())
        if capped != now:
            populations.set_cap(connection, name, capped.cap)
        shown = view(connection, name)
    log("cap_set", population=name, **capped.cap._asdict())
    return shown


def show(service: Service, name: str) -> dict[str, Any]:
    with service.database.snapshot() as connection:
        return view(connection, name)


def listing(service: Service) -> list[dict[str, Any]]:
    with service.database.snapshot() as connection:
        return [view(connection, name) for name in populations.names(connection)]


def view(connection: Connection, name: str) -> dict[str, Any]:
    if name not in (known := populations.names(connection)):
        detail = f"there is no population {name!r}; there are: {', '.join(known)}"
        raise ServiceError("not_found", detail)
    listed = []
    for dataset_id, member in populations.members(connection, name).items():
        state = datasets.get(connection, dataset_id)
        identity = {"name": state.name, "id": state.id, "status": state.status}
        listed.append(identity | member._asdict() | {"deleted_at": state.deleted_at})
    return account(connection, name).to_json() | {"datasets": listed}


def _as_typed(number: float | None) -> Fraction:
    """The decimal that the admin wrote, so that three of 0.1 fit a cap of 0.3."""
    return Fraction(repr(number))
