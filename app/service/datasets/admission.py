"""Whether rows may become a dataset: they repeat no earlier ones unasked, and fit the cap."""

import time
from typing import NamedTuple

from sqlalchemy import Connection

from app.ingest import overlap
from app.service.datasets.populations import Account, account, over_cap
from app.service.errors import ServiceError
from app.storage import datasets, people, populations, private_rows
from app.storage.populations import Membership


class Candidate(NamedTuple):
    """`membership` has the epsilon and delta that the rows would be under."""

    name: str
    membership: Membership
    digests: list[bytes]
    sketch: bytes | None
    allow_duplicate: bool


def check(connection: Connection, candidate: Candidate) -> Account:
    """The account that the rows would bring, or a refusal. Only `admit` has the last word."""
    joining = candidate.membership
    after = account(connection, joining.population, joining)
    same = private_rows.uploads_of(connection, candidate.digests)
    if joining.new_people:
        _require_other_content(connection, joining, same)
        _require_other_part(connection, joining, candidate.name)
    if refusal := over_cap(after):
        raise refusal
    if not candidate.allow_duplicate:
        if same:
            raise _repeated(connection, joining, after, min(same))
        if candidate.sketch is not None:
            _require_no_overlap(connection, joining, after, candidate.sketch)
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
    private_rows.keep_fingerprints(connection, dataset_id, candidate.digests)
    return after


def _require_no_overlap(
    connection: Connection, joining: Membership, after: Account, sketch: bytes
) -> None:
    stored = private_rows.sketches(connection)
    shares = {dataset_id: overlap(sketch, other) for dataset_id, other in stored.items()}
    if any(shares.values()):
        nearest = max(shares, key=shares.__getitem__)
        raise _repeated(connection, joining, after, nearest, round(shares[nearest], 2))


def _require_other_content(connection: Connection, joining: Membership, same: set[int]) -> None:
    for dataset_id in sorted(same):
        if populations.membership(connection, dataset_id).series == joining.series:
            detail = (
                f"this is the content of {datasets.get(connection, dataset_id).name!r}, a part of "
                "the same series, so its people are not new; leave out new_people"
            )
            raise ServiceError("not_new_people", detail)


def _require_other_part(connection: Connection, joining: Membership, name: str) -> None:
    """A deletion erases the sketch, so only its name shows that a corrected part is not new."""
    for dataset_id, member in populations.members(connection, joining.population).items():
        earlier = datasets.get(connection, dataset_id) if member.series == joining.series else None
        if earlier is not None and earlier.deleted and earlier.name.lower() == name.lower():
            detail = (
                f"series {joining.series!r} had a part {earlier.name!r} before. It still counts, "
                "so its people are not new; leave out new_people, or give other people another name"
            )
            raise ServiceError("not_new_people", detail)


def _repeated(
    connection: Connection,
    joining: Membership,
    after: Account,
    earlier: int,
    share: float | None = None,
) -> ServiceError:
    """Without a `share`, the content is the very same."""
    name = datasets.get(connection, earlier).name
    if share is None:
        found = f"this content was uploaded before, as dataset {name!r}"
    else:
        found = f"this overlaps dataset {name!r}: about {share:.0%} of the smaller one is in both"
    detail = (
        f"{found}. A new dataset spends a second budget on the same people, even after a "
        f"deletion, and would bring population {after.name!r} to "
        f"epsilon {float(after.epsilon):g} and delta {float(after.delta):g}. "
    )
    if (other := populations.membership(connection, earlier).population) != after.name:
        detail += f"That total leaves out {name!r}, which is in population {other!r}. "
    elif joining.new_people:
        detail += "That total holds only if its people are new, as you vouched. "
    if share is not None:
        detail += "Two tables that number different people alike, as from 1, seem to overlap too. "
    detail += "If you mean to, upload with allow_duplicate=true"
    extra = {"population": after.to_json(), "earlier": name, "overlap": share or 1}
    return ServiceError("duplicate_upload", detail, **extra)
