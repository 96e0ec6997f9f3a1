"""Counts that need no read: the schema proves them, or they were released before."""

from collections.abc import Mapping

from app.service.budget.work import Snapshot
from app.storage import answers
from mechanism.predicates import Predicate
from mechanism.privacy import loop
from mechanism.records import Answer


def known_counts(
    snapshot: Snapshot, counts: Mapping[bytes, Predicate], tolerance: int = answers.PLAIN
) -> dict[bytes, Answer]:
    dataset, known = snapshot.dataset, {}
    for key, predicate in counts.items():
        if proved := dataset.exact(predicate, "direct" if tolerance else "easy"):
            known[key] = proved
        elif stored := answers.repeated(snapshot.stored(key), tolerance):
            _, kind, count, low, high, stderr, unclipped = stored
            answer = loop.recalled(dataset.plan, kind, count, (low, high), stderr)
            known[key] = answer if unclipped is None else answer._replace(unclipped=unclipped)
    return known
