"""The tables. A change here needs a migration.

Amounts are in the units of `mechanism.privacy.budget.WHOLE`, times are seconds since 1970,
documents are JSON text, and a NULL analyst is the admin.
"""

from typing import Any

import sqlalchemy as sa
from sqlalchemy import BigInteger, Boolean, Double, Integer, LargeBinary, Text

from mechanism.privacy.budget import WHOLE

metadata = sa.MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_name)s",
        "ck": "ck_%(table_name)s_%(constraint_name)s",
    }
)


def _required(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def _of_dataset(name: str, *parts: Any, **options: Any) -> sa.Table:
    owner = sa.Column("dataset_id", Integer, sa.ForeignKey("datasets.id"), primary_key=True)
    return sa.Table(name, metadata, owner, *parts, **options)


def _numbered() -> sa.Column[Any]:
    """Counts from 1 in each dataset, without gaps."""
    return sa.Column("number", BigInteger, primary_key=True)


def _counter(name: str) -> sa.Column[Any]:
    return sa.Column(name, BigInteger, nullable=False, server_default="0")


def _analyst(name: str = "analyst_id", **options: Any) -> sa.Column[Any]:
    return sa.Column(name, Integer, sa.ForeignKey("analysts.id"), **options)


def _population() -> sa.Column[Any]:
    return sa.Column("population", Text, sa.ForeignKey("populations.name"), nullable=False)


def _trail(name: str, *columns: sa.Column[Any]) -> sa.Table:
    """Lines for an auditor, which stay when their dataset is deleted."""
    owner = sa.Column("dataset_id", Integer, sa.ForeignKey("datasets.id"), nullable=False)
    key, index = sa.Column("id", Integer, primary_key=True), sa.Index(f"ix_{name}_dataset", owner)
    return sa.Table(name, metadata, key, owner, _analyst(), *columns, index)


installation = sa.Table(
    "installation",
    metadata,
    sa.Column("id", Integer, primary_key=True, autoincrement=False),
    *_required(LargeBinary, "secret"),
    sa.Column("admin_token_hash", LargeBinary),
    _counter("revocations"),  # of tokens, grants or parts of a share
)

analysts = sa.Table(
    "analysts",
    metadata,
    sa.Column("id", Integer, primary_key=True),
    sa.Column("name", Text, nullable=False, unique=True),
    sa.Column("token_hash", LargeBinary, unique=True),  # NULL once revoked
    *_required(Double, "created_at"),
)

# Written twice for each answer, so it holds nothing large. Rows stay for ever: ids are not reused.
datasets = sa.Table(
    "datasets",
    metadata,
    sa.Column("id", Integer, primary_key=True),
    *_required(Text, "name", "status"),
    sa.Column("live_name", Text, unique=True),  # NULL once deleted
    *_required(BigInteger, "version", "spent", "hard", "asked", "answered"),
    *_required(BigInteger, "halfspaces", "ledger_lines", "history_lines"),
    *_required(BigInteger, "reserved", "reserved_queries"),
    _analyst("reserved_by"),
    sa.Column("reserved_at", Double),
    *_required(Double, "progress", "created_at"),
    sa.Column("attempts", Integer, nullable=False, server_default="0"),  # at its preparation
    _counter("noisy_tables"),
    sa.Column("reserved_for", Text),  # the start of the payer's query, for the history
    _counter("reservations"),
    sa.Column("deleted_at", Double),
    _counter("revision"),
    sa.CheckConstraint(f"spent >= 0 AND reserved >= 0 AND spent + reserved <= {WHOLE}", "budget"),
)

definitions = _of_dataset(
    "definitions",
    sa.Column("rows", BigInteger),  # public: for a table of people, the noisy count
    sa.Column("lines", BigInteger),  # of `private_parts`, and as private
    sa.Column("max_hard", Text),  # may not fit 64 bits
    *_required(Text, "policy", "schema"),
    sa.Column("description", Text),
    sa.Column("plan", Text),
    sa.Column("options", Text),  # the reader's, as they were given at the upload
)

revisions = _of_dataset(
    "revisions",
    _numbered(),
    *_required(Double, "time"),
    *_required(BigInteger, "changes", "halfspaces", "noisy_tables"),
    *_required(Boolean, "erased"),  # no copy is left of the rows that it replaced
)

PARTS_IN_A_REVISION = 2**32
# The only table that holds private rows. Revision r numbers its parts from r times that, plus 1.
private_parts = _of_dataset("private_parts", _numbered(), *_required(LargeBinary, "content"))

# What the admin alone may know of the rows. It is erased with them.
private_summaries = _of_dataset(
    "private_summaries", sa.Column("dropped_rows", BigInteger), sa.Column("sketch", LargeBinary)
)

fingerprints = _of_dataset("fingerprints", sa.Column("digest", LargeBinary, primary_key=True))

grants = _of_dataset(
    "grants",
    _analyst(primary_key=True),
    *_required(Boolean, "active"),  # a removed grant stays, to remember what was spent
    *_required(Double, "share"),
    *_required(BigInteger, "spent"),
    _counter("stored"),  # about as many bytes as the analyst's queries take up
)

survey_rounds = _of_dataset(
    "survey_rounds", _numbered(), *_required(BigInteger, "charge"), *_required(Text, "content")
)

checkpoints = _of_dataset(
    "checkpoints", *_required(BigInteger, "version"), sa.Column("content", LargeBinary)
)

halfspaces = _of_dataset(
    "halfspaces",
    _numbered(),
    *_required(BigInteger, "answer", "low", "high"),
    *_required(Text, "predicate", "condition"),
    _analyst(),
    *_required(Double, "time"),
)

answers = _of_dataset(
    "answers",
    sa.Column("key", LargeBinary, primary_key=True),
    sa.Column("tolerance", BigInteger, primary_key=True),  # 0 unless the answer is direct
    *_required(Text, "kind"),
    *_required(BigInteger, "count", "low", "high"),
    sa.Column("stderr", Double),  # NULL where the mechanism knows none
    sa.Column("unclipped", BigInteger),
    sqlite_with_rowid=False,
)

# Purchased tables and sums, and the tables of hard answers, as they were drawn.
noisy_tables = _of_dataset(
    "noisy_tables",
    _numbered(),
    *_required(LargeBinary, "key"),
    *_required(BigInteger, "tolerance"),  # 0 unless it was bought
    *_required(Text, "columns", "content"),
    sa.Index("ix_noisy_tables_key", "dataset_id", "key"),
)

# What must be remembered of a whole question: an aggregate's ranges, or the verdict on a list.
memos = _of_dataset(
    "memos", sa.Column("key", LargeBinary, primary_key=True), *_required(Text, "content")
)

ledger = _of_dataset(
    "ledger",
    _numbered(),
    *_required(Text, "kind"),
    *_required(BigInteger, "amount", "spent", "answered"),  # the last two are running totals
    _analyst(),
    *_required(Double, "time"),
    sa.Column("condition", Text),
)

figures = _of_dataset(
    "figures", sa.Column("digest", LargeBinary, primary_key=True), *_required(Text, "content")
)

history = _of_dataset(
    "history",
    _numbered(),
    _analyst(),
    *_required(Double, "time"),
    *_required(BigInteger, "size"),  # of the query and its whole reply
    *_required(Text, "query", "reply"),
    sa.Column("figures", LargeBinary),  # the digest of the rest of a large reply
    sa.Index("ix_history_analyst", "dataset_id", "analyst_id", "number"),
)

populations = sa.Table("populations", metadata, sa.Column("name", Text, primary_key=True))

# A population's latest line is its cap.
population_caps = sa.Table(
    "population_caps",
    metadata,
    sa.Column("id", Integer, primary_key=True),
    _population(),
    *_required(Double, "time"),
    sa.Column("max_epsilon", Double),
    sa.Column("max_delta", Double),
)

memberships = _of_dataset(
    "memberships",
    _population(),
    sa.Column("series", Text),
    *_required(Boolean, "new_people"),
    *(sa.Column(name, Double) for name in ("epsilon", "delta", "uploaded_at")),
)

series_grants = sa.Table(
    "series_grants",
    metadata,
    sa.Column("series", Text, primary_key=True),
    _analyst(primary_key=True),
    *_required(Double, "share"),
)

access_periods = _trail(
    "access_periods",
    *_required(Double, "share"),
    sa.Column("since", Double),
    sa.Column("until", Double),
    sa.Column("ended", Text),  # why; NULL while it lasts
)

downloads = _trail(
    "downloads",
    *_required(Double, "time"),
    *_required(Text, "kind"),
    *_required(BigInteger, "rows"),
)

erased_histories = _trail(
    "erased_histories",
    *_required(BigInteger, "queries"),
    *_required(Double, "first_asked", "last_asked"),
)
