"""The public values that a model is built from: survey rounds, halfspaces and the checkpoint."""

import json
import time
from typing import NamedTuple

import sqlalchemy as sa
from sqlalchemy import Connection

from app.storage.tables import checkpoints, halfspaces, survey_rounds
from mechanism import predicates
from mechanism.records import Halfspace, Round


class Checkpoint(NamedTuple):
    version: int
    content: bytes | None


def rounds(connection: Connection, dataset_id: int, after: int = 0) -> list[Round]:
    statement = _following(survey_rounds, dataset_id, after, "charge", "content")
    return [Round(charge, json.loads(text)) for charge, text in connection.execute(statement)]


def add_round(connection: Connection, dataset_id: int, number: int, released: Round) -> None:
    values = {"number": number, "charge": released.charge, "content": json.dumps(released.content)}
    connection.execute(survey_rounds.insert().values(dataset_id=dataset_id, **values))


def cuts(connection: Connection, dataset_id: int, after: int = 0) -> list[Halfspace]:
    statement = _following(halfspaces, dataset_id, after, "predicate", "answer", "low", "high")
    return [
        Halfspace(predicates.from_json(json.loads(predicate)), answer, low, high)
        for predicate, answer, low, high in connection.execute(statement)
    ]


def add_cut(
    connection: Connection,
    dataset_id: int,
    number: int,
    cut: Halfspace,
    condition: str,
    analyst: int | None,
) -> None:
    statement = halfspaces.insert().values(
        dataset_id=dataset_id,
        number=number,
        answer=cut.answer,
        low=cut.low,
        high=cut.high,
        predicate=json.dumps(predicates.to_json(cut.predicate)),
        condition=condition,
        analyst_id=analyst,
        time=time.time(),
    )
    connection.execute(statement)


def model_version(cuts: int, tables: int) -> int:
    """Of the model that knows so many of each. It rises with every release."""
    return 1 + cuts + tables


def checkpoint(connection: Connection, dataset_id: int, after: int = -1) -> Checkpoint | None:
    """The stored model, if its version is above `after`."""
    statement = sa.select(checkpoints.c.version, checkpoints.c.content).where(
        checkpoints.c.dataset_id == dataset_id, checkpoints.c.version > after
    )
    found = connection.execute(statement).first()
    return found and Checkpoint(*found)


def add_checkpoint(connection: Connection, dataset_id: int, content: bytes | None) -> None:
    values = {"version": model_version(0, 0), "content": content}
    connection.execute(checkpoints.insert().values(dataset_id=dataset_id, **values))


def replace_checkpoint(connection: Connection, dataset_id: int, new: Checkpoint) -> bool:
    """False if the dataset is erased, or another server has stored this version or a later one."""
    statement = checkpoints.update().where(
        checkpoints.c.dataset_id == dataset_id, checkpoints.c.version < new.version
    )
    replaced = connection.execute(statement.values(version=new.version, content=new.content))
    return replaced.rowcount > 0


def _following(table: sa.Table, dataset_id: int, after: int, *columns: str) -> sa.Executable:
    return (
        sa.select(*table.c[columns])
        .where(table.c.dataset_id == dataset_id, table.c.number > after)
        .order_by(table.c.number)
    )
