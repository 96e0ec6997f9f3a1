"""Datasets and their budgets, as callers see them. An open reservation counts as spent."""

from typing import Any

from sqlalchemy import Connection

from app.service.core import Service
from app.service.people.access import ADMIN, ANSWERING, Caller, find_dataset
from app.storage import audit_trail, datasets, ledger, people, populations, private_rows, revisions
from app.storage.audit_trail import Asking
from app.storage.datasets import State
from app.storage.people import Grant
from app.storage.revisions import Revision
from mechanism.domain import Domain
from mechanism.planning.outlook import likely_error, prospects, too_small
from mechanism.policy import Policy
from mechanism.privacy.baselines import queries_bought
from mechanism.privacy.budget import WHOLE, as_share
from mechanism.privacy.plan import Plan
from mechanism.privacy.revisions import changes_left

_CHART_POINTS = 400


def probe(service: Service) -> None:
    """Raises unless the database can be read."""
    with service.database.read() as connection:
        people.admin_token_hash(connection)


def states(service: Service) -> list[State]:
    with service.database.read() as connection:
        return datasets.visible(connection, ADMIN.analyst_id)


def dataset(service: Service, caller: Caller, name: str) -> dict[str, Any]:
    with service.database.snapshot() as connection:
        return _dataset(connection, caller, find_dataset(connection, caller, name))


def listing(service: Service, caller: Caller, deleted: bool) -> list[dict[str, Any]]:
    with service.database.snapshot() as connection:
        states = datasets.visible(connection, caller.analyst_id, deleted)
        return [_dataset(connection, caller, state) for state in states]


def _dataset(connection: Connection, caller: Caller, state: State) -> dict[str, Any]:
    membership = populations.membership(connection, state.id)
    shown = public_view(connection, state) | {"series": membership.series}
    if caller.analyst_id is not None:
        grant = people.grant(connection, state.id, caller.analyst_id)
        return shown | {"id": None, "share": grant and share_view(state, grant)}
    return shown | {
        "id": state.id,
        "share": None,
        "population": membership.population,
        "new_people": membership.new_people,
        "dropped_rows": private_rows.dropped_rows(connection, state.id),
    }


def public_view(connection: Connection, state: State) -> dict[str, Any]:
    """What anyone with a grant may know."""
    definition = datasets.definition(connection, state.id)
    figures = {} if definition.refusal else definition.description or {}
    made = revisions.of(connection, state.id)
    return {
        "name": state.name,
        "status": state.status,
        "rows": definition.rows,
        "rows_exact": definition.schema.get("person") is None and not made,
        "revision": len(made),
        "revisions": [{"number": r.number, "time": r.time, "changes": r.changes} for r in made],
        "changes_left": _changes_left(figures, made),
        "reason": definition.refusal,
        "schema": definition.schema,
        "policy": Policy(**definition.policy).to_json(),
        "outlook": figures.pop("outlook", None),
        "plan": figures or None,
        "hard_queries": state.hard,
        "max_hard_queries": definition.max_hard,
        "answered": state.answered,
        "budget": budget_view(state),
        "progress": 1.0 if state.status in ANSWERING else state.progress,
    }


def _changes_left(figures: dict[str, Any], made: list[Revision]) -> int | None:
    if not figures:
        return None
    return changes_left(figures["mechanism"], figures["error_bound"], sum(r.changes for r in made))


def outlook(plan: Plan, domain: Domain) -> dict[str, Any]:
    """What analysts can expect. It is stored with the plan's figures."""
    return {
        "likely_error": likely_error(plan, domain),
        "too_small": too_small(plan, domain),
        "prospects": prospects(plan, domain),
    }


def budget_view(state: State) -> dict[str, float]:
    spent = state.spent + state.reserved
    return {"spent": as_share(spent), "remaining": as_share(WHOLE - spent)}


def share_view(state: State, grant: Grant) -> dict[str, Any]:
    if state.reserved_by == grant.analyst_id:
        grant = grant._replace(spent=grant.spent + state.reserved)
    return {
        "analyst": grant.analyst,
        "budget_share": grant.share,
        "spent": as_share(grant.spent),
        "remaining": as_share(min(grant.quota, WHOLE - state.spent - state.reserved)),
        "revoked": grant.revoked,
    }


def spending(service: Service, name: str) -> dict[str, Any]:
    """Budget against answers, and how far independent noise would have gone on the same budget."""
    with service.database.snapshot() as connection:
        state = find_dataset(connection, ADMIN, name)
        definition = datasets.definition(connection, state.id)
        points = [(0, 0), *ledger.thinned(connection, state, _CHART_POINTS)]
        by = spenders(connection, state)
        planned = definition.max_hard is not None and datasets.stored_plan(connection, state.id)
    if points[-1] != (state.answered, state.spent):
        points.append((state.answered, state.spent))
    series = [{"answered": answered, "spent": as_share(spent)} for answered, spent in points]
    baselines = None
    if planned:
        baselines = queries_bought(planned["rows"], Policy.from_stored(planned))
    return {"by": by, "points": series, "baselines": baselines}


def spenders(connection: Connection, state: State) -> list[dict[str, Any]]:
    """Everyone who has asked or paid, whether or not they still have a grant."""
    everyone = people.everyone(connection)
    names = {None: ADMIN.name} | {each.id: each.name for each in everyone}
    revoked = {each.name for each in everyone if each.revoked}
    asked: dict[str | None, Asking] = {
        names[who]: asking for who, asking in audit_trail.asking(connection, state.id).items()
    }
    # A dataset that was deleted before histories were summarised has lost its counts.
    unseen = {"queries": None if state.history_lines and not asked else 0}
    paid: dict[str | None, dict[str, int]] = {name: {} for name in asked}
    for analyst, kind, units in ledger.totals(connection, state.id):
        paid.setdefault(None if kind == "survey" else names[analyst], {})[kind] = units
    return [
        {
            "analyst": name,
            "spent": as_share(sum(kinds.values())),
            "kinds": {kind: as_share(units) for kind, units in kinds.items()},
            "revoked": name in revoked,
            **(asked[name]._asdict() if name in asked else unseen),
        }
        for name, kinds in sorted(paid.items(), key=lambda pair: -sum(pair[1].values()))
    ]
