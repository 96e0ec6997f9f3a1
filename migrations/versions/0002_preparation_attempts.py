"""Count the attempts at a preparation that ended with their process."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("datasets", sa.Column("attempts", sa.Integer, nullable=False, server_default="0"))
