"""Whether rows may become a dataset: they repeat no earlier ones unasked, and fit the cap."""

import time
from typing import NamedTuple

from sqlalchemy import Connection

from app.service.datasets.populations import Account, account, over_cap
from app.service.errors import ServiceError
from app.storage import datasets, people, populations, private_rows
from app.storage.populations import Membership


class Candidate(NamedTuple):
    """`membership` has the epsilon and delta that the rows would be under."""

    membership: Membership
    digests: list[bytes]
    allow_duplicate: bool


def check(connection: Connection, candidate: Candidate) -> Account:
    """The account that the rows would bring, or a refusal. Only `admit` has the last word."""
    joining = candidate.membership
    after = account(connection, joining.population, joining)
    same = private_rows.uploads_of(connection, candidate.digests)
    if joining.new_people:
        _require_other_content(connection, joining, same)
    if refusal := over_cap(after):
        raise refusal
    if same and not candidate.allow_duplicate:
        raise _repeated(connection, min(same), 1, after)
    return after


def admit(connection: Connection, dataset_id: int, candidate: Candidate) -> Account:
    """Count the dataset, in the transaction that accepts its rows."""
    joining = candidate.membership
    people.lock_installation(connection)
    populations.lock(connection, joining.population)
    after = check(connection, candidate)
    # The total depends on the order of uploads, which servers' clocks must not upset.
    earlier = populations.members(connection, joining.population).values()
    now = max([time.time(), *((each.uploaded_at or 0) + 1e-6 for each in earlier)])
    populations.enrol(connection, dataset_id, joining._replace(uploaded_at=now))
    private_rows.add_fingerprints(connection, dataset_id, candidate.digests)
    return after


def _require_other_content(connection: Connection, joining: Membership, same: set[int]) -> None:
    for dataset_id in sorted(same):
        if populations.membership(connection, dataset_id).series == joining.series:
            detail = (
                f"this is the content of {datasets.get(connection, dataset_id).name!r}, a part of "
                "the same series, so its people are not new; leave out new_people"
            )
            raise ServiceError("not_new_people", detail)


def _repeated(connection: Connection, earlier: int, share: float, after: Account) -> ServiceError:
    name = datasets.get(connection, earlier).name
    found = "this content was" if share == 1 else f"about {share:.0%} of these rows or people were"
    detail = (
        f"{found} uploaded before, as dataset {name!r}. A new dataset spends a second budget on "
        f"the same people, even after a deletion, and would bring population {after.name!r} to "
        f"epsilon {float(after.epsilon):g} and delta {float(after.delta):g}. "
    )
    if (other := populations.membership(connection, earlier).population) != after.name:
        detail += f"That total leaves out {name!r}, which is in population {other!r}. "
    detail += "If you mean to, upload with allow_duplicate=true"
    extra = {"population": after.to_json(), "earlier": name, "overlap": share}
    return ServiceError("duplicate_upload", detail, **extra)
