"""Populations, and the records for an auditor. Stored datasets join `default`."""

import json
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

# Every upload that was accepted left fingerprints, which outlive its deletion.
_DATASETS = """SELECT id, created_at, policy, id IN (SELECT dataset_id FROM fingerprints)
    FROM datasets JOIN definitions ON dataset_id = id"""
# The times of earlier grants were never recorded.
_PAST_ACCESS = """INSERT INTO access_periods (dataset_id, analyst_id, share, ended)
    SELECT dataset_id, analyst_id, share,
        CASE WHEN NOT active THEN 'grant_removed' WHEN token_hash IS NULL THEN 'token_revoked' END
    FROM grants JOIN analysts ON id = analyst_id ORDER BY dataset_id, analyst_id"""


def upgrade() -> None:
    op.add_column("datasets", sa.Column("deleted_at", sa.Double))
    populations = op.create_table("populations", sa.Column("name", sa.Text, primary_key=True))
    op.bulk_insert(populations, [{"name": "default"}])
    op.create_table(
        "population_caps",
        _id(),
        _population(),
        sa.Column("time", sa.Double, nullable=False),
        sa.Column("max_epsilon", sa.Double),
        sa.Column("max_delta", sa.Double),
    )
    memberships = op.create_table(
        "memberships",
        _dataset(primary_key=True),
        _population(),
        sa.Column("series", sa.Text),
        sa.Column("new_people", sa.Boolean, nullable=False),
        *(sa.Column(name, sa.Double) for name in ("epsilon", "delta", "uploaded_at")),
    )
    op.bulk_insert(
        memberships, [_membership(*row) for row in op.get_bind().execute(sa.text(_DATASETS))]
    )
    op.create_table(
        "private_summaries",
        _dataset(primary_key=True),
        sa.Column("dropped_rows", sa.BigInteger),
        sa.Column("sketch", sa.LargeBinary),
    )
    _trail(
        "access_periods",
        sa.Column("share", sa.Double, nullable=False),
        sa.Column("since", sa.Double),
        sa.Column("until", sa.Double),
        sa.Column("ended", sa.Text),
    )
    op.execute(_PAST_ACCESS)
    _trail(
        "downloads",
        sa.Column("time", sa.Double, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("rows", sa.BigInteger, nullable=False),
    )
    _trail(
        "erased_histories",
        sa.Column("queries", sa.BigInteger, nullable=False),
        sa.Column("first_asked", sa.Double, nullable=False),
        sa.Column("last_asked", sa.Double, nullable=False),
    )


def _membership(dataset: int, created_at: float, text: str, uploaded: bool) -> dict[str, Any]:
    policy = json.loads(text) if uploaded else {}
    return {
        "dataset_id": dataset,
        "population": "default",
        "new_people": False,
        "epsilon": policy.get("epsilon"),
        "delta": policy.get("delta"),
        "uploaded_at": created_at if uploaded else None,
    }


def _id() -> sa.Column[int]:
    return sa.Column("id", sa.Integer, primary_key=True)


def _dataset(**options: Any) -> sa.Column[int]:
    return sa.Column("dataset_id", sa.Integer, sa.ForeignKey("datasets.id"), **options)


def _population() -> sa.Column[str]:
    return sa.Column("population", sa.Text, sa.ForeignKey("populations.name"), nullable=False)


def _trail(name: str, *columns: sa.Column[Any]) -> None:
    analyst = sa.Column("analyst_id", sa.Integer, sa.ForeignKey("analysts.id"))
    op.create_table(name, _id(), _dataset(nullable=False), analyst, *columns)
    op.create_index(f"ix_{name}_dataset", name, ["dataset_id"])
