"""Keep standard errors, released tables, the verdicts on lists, and what each analyst stores."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("answers", sa.Column("stderr", sa.Double))
    op.add_column("answers", sa.Column("unclipped", sa.BigInteger))
    op.add_column("datasets", _counter("noisy_tables"))
    op.add_column("datasets", sa.Column("reserved_for", sa.Text))
    op.add_column("grants", _counter("stored"))
    op.execute(
        "UPDATE grants SET stored = (SELECT COALESCE(SUM(size), 0) FROM history"
        " WHERE history.dataset_id = grants.dataset_id AND history.analyst_id = grants.analyst_id)"
    )
    _of_dataset(
        "noisy_tables",
        sa.Column("number", sa.BigInteger, nullable=False),
        sa.Column("key", sa.LargeBinary, nullable=False),
        sa.Column("tolerance", sa.BigInteger, nullable=False),
        sa.Column("columns", sa.Text, nullable=False),
        sa.Column("content", sa.Text, nullable=False),
    )
    op.create_index("ix_noisy_tables_key", "noisy_tables", ["dataset_id", "key"])
    _of_dataset(
        "memos",
        sa.Column("key", sa.LargeBinary, nullable=False),
        sa.Column("content", sa.Text, nullable=False),
    )


def _counter(name: str) -> sa.Column[int]:
    return sa.Column(name, sa.BigInteger, nullable=False, server_default="0")


def _of_dataset(name: str, key: sa.Column[Any], *others: sa.Column[Any]) -> None:
    op.create_table(
        name,
        sa.Column("dataset_id", sa.Integer, nullable=False),
        key,
        *others,
        sa.PrimaryKeyConstraint("dataset_id", key.name, name=f"pk_{name}"),
        sa.ForeignKeyConstraint(["dataset_id"], ["datasets.id"], name=f"fk_{name}_dataset_id"),
    )
