"""Keep the grants that hold for every part of a series, for the parts that are yet to come."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.create_table(
        "series_grants",
        sa.Column("series", sa.Text, primary_key=True),
        sa.Column("analyst_id", sa.Integer, sa.ForeignKey("analysts.id"), primary_key=True),
        sa.Column("share", sa.Double, nullable=False),
    )
