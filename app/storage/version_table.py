"""Which migration a database has reached.

The version table has a name of our own, so that another application's Alembic can share the schema.
"""

import sqlalchemy as sa

from app.settings import SettingsError
from app.storage.tables import metadata

VERSION_TABLE = "halfspace_version"

_SHARED = sa.table("alembic_version", sa.column("version_num"))
_OURS = sa.Table(
    VERSION_TABLE, sa.MetaData(), sa.Column("version_num", sa.String(32), primary_key=True)
)


def take_over(connection: sa.Connection) -> None:
    """Give its version table to a database of release 0.1, which used Alembic's default name.

    That table cannot say whose it is, since anyone may have a revision "0002". Our tables can.
    """
    found = sa.inspect(connection)
    if found.has_table(VERSION_TABLE):
        return
    if not (found.has_table("private_parts") and found.has_table("installation")):
        if taken := sorted(filter(found.has_table, metadata.tables)):
            raise SettingsError(
                f"the database has another application's tables named {', '.join(taken)}; "
                "give Halfspace a database or a schema of its own"
            )
        return
    columns = {column["name"] for column in found.get_columns("datasets")}
    revision = "0002" if "attempts" in columns else "0001"
    _OURS.create(connection)
    connection.execute(_OURS.insert().values(version_num=revision))
    if found.has_table(_SHARED.name):
        # Without its line there, release 0.1 refuses to start, as it must once we have migrated.
        removed = connection.execute(_SHARED.delete().where(_SHARED.c.version_num == revision))
        if removed.rowcount and connection.execute(_SHARED.select()).first() is None:
            connection.exec_driver_sql(f"DROP TABLE {_SHARED.name}")
