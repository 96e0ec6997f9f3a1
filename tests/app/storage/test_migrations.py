import re
import stat
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from app.settings import SettingsError
from app.storage import tables
from app.storage.opening import open_database


def drift(database, metadata):
    with database.read() as connection:
        return compare_metadata(MigrationContext.configure(connection), metadata)


def test_the_migrations_build_the_declared_tables(database):
    assert drift(database, tables.metadata) == []
    with database.read() as connection:
        found = sa.inspect(connection)
        for name, table in tables.metadata.tables.items():
            key = [column.name for column in table.primary_key]
            assert found.get_pk_constraint(name)["constrained_columns"] == key


def test_the_drift_check_sees_a_new_column(database):
    changed = sa.MetaData()
    for table in tables.metadata.sorted_tables:
        table.to_metadata(changed)
    changed.tables["ledger"].append_column(sa.Column("extra", sa.Text))
    assert [change[0] for change in drift(database, changed)] == ["add_column"]


def test_servers_that_start_together_migrate_once(database_url):
    with ThreadPoolExecutor(4) as pool:
        opened = list(pool.map(open_database, [database_url] * 4))
    with opened[0].read() as connection:
        assert len(connection.execute(tables.installation.select()).all()) == 1
    for database in opened:
        database.close()


def test_a_database_from_a_newer_version_is_refused(database, database_url):
    with database.write() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(SettingsError, match="newer Halfspace"):
        open_database(database_url)


@pytest.mark.parametrize(
    "url", ["sqlite://", "sqlite:///:memory:", "mysql://u:hunter2@host/db", "hunter2"]
)
def test_an_unusable_url_is_explained_without_being_repeated(url):
    with pytest.raises(SettingsError, match="HALFSPACE_DATABASE_URL") as caught:
        open_database(url)
    assert "hunter2" not in str(caught.value)


def test_a_missing_folder_or_a_foreign_file_is_explained(tmp_path):
    with pytest.raises(SettingsError, match=re.escape(str(tmp_path / "nowhere"))):
        open_database(f"sqlite:///{tmp_path}/nowhere/a.db")
    (tmp_path / "notes.txt").write_text("not a database\n" * 100)
    with pytest.raises(SettingsError, match="not a database"):
        open_database(f"sqlite:///{tmp_path}/notes.txt")


@pytest.mark.parametrize("existing", [False, True])
def test_sqlite_files_are_private(tmp_path, existing):
    if existing:
        (tmp_path / "a.db").touch(mode=0o644)
    with closing(open_database(f"sqlite:///{tmp_path}/a.db")) as database, database.locked(1, 0):
        modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in tmp_path.rglob("*")}
    assert {"a.db", "a.db-wal", "a.db-shm", "a.db.locks", "1.lock"} <= modes.keys()
    assert not any(mode & 0o077 for mode in modes.values())
