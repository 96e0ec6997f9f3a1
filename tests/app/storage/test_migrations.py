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
from app.storage.version_table import VERSION_TABLE
from tests.released.releases import restore

pytestmark = pytest.mark.unmigrated


def drift(database, metadata):
    with database.read() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": VERSION_TABLE})
        return compare_metadata(context, metadata)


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
        connection.exec_driver_sql("UPDATE halfspace_version SET version_num = '9999'")
    with pytest.raises(SettingsError, match="newer Halfspace"):
        open_database(database_url)


def run(database_url, *statements):
    """As another application would. Gives what is then in Alembic's default table, or None."""
    engine = sa.create_engine(database_url, poolclass=sa.NullPool)
    with engine.begin() as connection:
        for statement in statements:
            connection.exec_driver_sql(statement)
        if sa.inspect(connection).has_table("alembic_version"):
            return connection.exec_driver_sql("SELECT * FROM alembic_version").scalars().all()
    return None


@pytest.mark.parametrize("theirs", ["0001", "0002", "ae1027a6acf"])
def test_another_applications_version_table_is_left_alone(database_url, theirs):
    run(
        database_url,
        "CREATE TABLE alembic_version (version_num VARCHAR(32) PRIMARY KEY)",
        f"INSERT INTO alembic_version VALUES ('{theirs}')",
    )
    for _ in range(2):
        with closing(open_database(database_url)) as database:
            assert [change[1].name for change in drift(database, tables.metadata)] == [
                "alembic_version"
            ]
    assert run(database_url) == [theirs]


@pytest.mark.parametrize(
    ("statements", "left"),
    [
        ([], None),
        (["INSERT INTO alembic_version VALUES ('theirs')"], ["theirs"]),
        (["UPDATE alembic_version SET version_num = 'theirs'"], ["theirs"]),
    ],
)
def test_the_first_release_gives_up_its_line_in_the_default_table(database_url, statements, left):
    restore("0.1.0-3fe4733", database_url)
    run(database_url, *statements)
    with closing(open_database(database_url)) as database:
        changes = drift(database, tables.metadata)
    assert [change[1].name for change in changes] == (["alembic_version"] if left else [])
    assert run(database_url) == left


def test_another_applications_table_of_one_of_our_names_is_explained(database_url):
    run(database_url, "CREATE TABLE history (id INTEGER)")
    with pytest.raises(SettingsError, match="tables named history; give Halfspace"):
        open_database(database_url)


@pytest.mark.parametrize(
    "url",
    [
        "sqlite://",
        "sqlite:///:memory:",
        "mysql://u:hunter2@host/db",
        "hunter2",
        "postgresql://u:hunter2@127.0.0.1,[::1/db",
    ],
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
