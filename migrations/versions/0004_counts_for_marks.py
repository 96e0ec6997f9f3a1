"""Count the reservations and the withdrawals of access, for the high-water marks."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    for table, name in (("datasets", "reservations"), ("installation", "revocations")):
        op.add_column(table, sa.Column(name, sa.BigInteger, nullable=False, server_default="0"))
    # These have grown with every read so far, so a still older backup will be seen to be behind.
    op.execute("UPDATE datasets SET reservations = asked + ledger_lines")
