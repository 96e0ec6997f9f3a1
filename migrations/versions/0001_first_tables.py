"""The first tables, and this installation's secret."""

import secrets
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

BIG, BYTES, INT, REAL, TEXT = sa.BigInteger, sa.LargeBinary, sa.Integer, sa.Double, sa.Text


def _columns(required: dict[str, Any], optional: dict[str, Any]) -> list[sa.Column[Any]]:
    kinds = required | optional
    return [sa.Column(name, kind, nullable=name in optional) for name, kind in kinds.items()]


def _owned(name: str, key: dict[str, Any], required: dict[str, Any], **optional: Any) -> None:
    """A table whose rows belong to a dataset."""
    columns = _columns({"dataset_id": INT} | key | required, optional)
    links = [sa.ForeignKeyConstraint(["dataset_id"], ["datasets.id"])]
    if "analyst_id" in key | optional:
        links.append(sa.ForeignKeyConstraint(["analyst_id"], ["analysts.id"]))
    primary = sa.PrimaryKeyConstraint("dataset_id", *key)
    op.create_table(name, *columns, primary, *links, sqlite_with_rowid=name != "answers")


def upgrade() -> None:
    installation = op.create_table(
        "installation",
        sa.Column("id", INT, primary_key=True, autoincrement=False),
        *_columns({"secret": BYTES}, {"admin_token_hash": BYTES}),
    )
    op.bulk_insert(installation, [{"id": 1, "secret": secrets.token_bytes(32)}])
    op.create_table(
        "analysts",
        *_columns({"id": INT, "name": TEXT, "created_at": REAL}, {"token_hash": BYTES}),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("name"),
        sa.UniqueConstraint("token_hash"),
    )
    counters = ["version", "spent", "hard", "asked", "answered", "halfspaces"]
    counters += ["ledger_lines", "history_lines", "reserved", "reserved_queries"]
    op.create_table(
        "datasets",
        *_columns(
            {"id": INT, "name": TEXT, "status": TEXT, "progress": REAL, "created_at": REAL}
            | dict.fromkeys(counters, BIG),
            {"live_name": TEXT, "reserved_by": INT, "reserved_at": REAL},
        ),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("live_name"),
        sa.ForeignKeyConstraint(["reserved_by"], ["analysts.id"]),
        sa.CheckConstraint(
            f"spent >= 0 AND reserved >= 0 AND spent + reserved <= {2**60}", "budget"
        ),
    )

    numbered, bounds = {"number": BIG}, {"low": BIG, "high": BIG}
    planned = {"rows": BIG, "lines": BIG, "max_hard": TEXT, "description": TEXT, "plan": TEXT}
    _owned("definitions", {}, {"policy": TEXT, "schema": TEXT}, **planned)
    _owned("private_parts", numbered, {"content": BYTES})
    _owned("fingerprints", {"digest": BYTES}, {})
    _owned("grants", {"analyst_id": INT}, {"active": sa.Boolean, "share": REAL, "spent": BIG})
    _owned("survey_rounds", numbered, {"charge": BIG, "content": TEXT})
    _owned("checkpoints", {}, {"halfspaces": BIG}, content=BYTES)
    cut = {"answer": BIG, **bounds, "time": REAL, "predicate": TEXT, "condition": TEXT}
    _owned("halfspaces", numbered, cut, analyst_id=INT)
    _owned("answers", {"key": BYTES, "tolerance": BIG}, {"kind": TEXT, "count": BIG, **bounds})
    charge = {"kind": TEXT, "amount": BIG, "spent": BIG, "answered": BIG, "time": REAL}
    _owned("ledger", numbered, charge, analyst_id=INT, condition=TEXT)
    exchange = {"time": REAL, "size": BIG, "query": TEXT, "reply": TEXT}
    _owned("history", numbered, exchange, analyst_id=INT)
    op.create_index("ix_history_analyst", "history", ["dataset_id", "analyst_id", "number"])
