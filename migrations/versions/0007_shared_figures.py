"""Store the figures of a large reply once, for all the lines of the history that have them."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.create_table(
        "figures",
        sa.Column("dataset_id", sa.Integer, sa.ForeignKey("datasets.id"), primary_key=True),
        sa.Column("digest", sa.LargeBinary, primary_key=True),
        sa.Column("content", sa.Text, nullable=False),
    )
    op.add_column("history", sa.Column("figures", sa.LargeBinary))
