"""Revisions of a dataset's rows, and the reader's options that they are read with."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    counters = "changes", "halfspaces", "noisy_tables"
    op.create_table(
        "revisions",
        sa.Column("dataset_id", sa.Integer, sa.ForeignKey("datasets.id"), primary_key=True),
        sa.Column("number", sa.BigInteger, primary_key=True),
        sa.Column("time", sa.Double, nullable=False),
        *(sa.Column(name, sa.BigInteger, nullable=False) for name in counters),
        sa.Column("erased", sa.Boolean, nullable=False),
    )
    op.add_column(
        "datasets", sa.Column("revision", sa.BigInteger, nullable=False, server_default="0")
    )
    op.add_column("definitions", sa.Column("options", sa.Text))
