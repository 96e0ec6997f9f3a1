"""`schema`, `check` and `upload` with --from: what an admin sees, and what a server gets."""

import json
import secrets
import socket
import sys
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import duckdb
import pytest
import sqlalchemy as sa

import halfspace
from app.ingest.databases.address import PASSWORD, Address
from app.ingest.databases.errors import SourceError
from app.ingest.databases.relation import opened
from halfspace.transport import Transport

SECRET = "hünter@2/x"
QUOTED = "h%C3%BCnter%402%2Fx"
WARD = {"name": "ward", "type": "category", "values": ["East", "West"]}
UPLOAD = "upload visits --schema ward.json --epsilon 1 --mechanism gaussian --from"


@pytest.fixture(autouse=True)
def ward_schema(no_server, monkeypatch):
    Path("ward.json").write_text(json.dumps({"columns": [WARD]}))
    monkeypatch.delenv(PASSWORD, raising=False)


def datasets():
    with halfspace.connect() as client:
        return client.catalog()


@pytest.fixture
def reader_url(database_on):
    """Of a MySQL user with a password, who may only read. The address leaves the password out."""
    db, user = database_on("mysql"), f"halfspace_{secrets.token_hex(6)}"
    url = sa.make_url(db.url)
    accounts = [f"'{user}'@'{host}'" for host in ("%", "localhost")]
    for account in accounts:
        db.execute(f"CREATE USER {account} IDENTIFIED BY '{SECRET}'")
        db.execute(f"GRANT SELECT ON {url.database}.* TO {account}")
    yield f"mysql://{user}@{url.host}:{url.port or 3306}/{url.database}"
    db.execute(f"DROP USER {', '.join(accounts)}")


def test_from_draft_to_dataset_with_people(run, empty_server, database_on):
    db = database_on("postgresql")
    query = """SELECT p AS patient_id, CASE WHEN p % 3 = 0 THEN 'F' ELSE 'M' END AS sex, v AS visit
        FROM generate_series(1, 6000) p JOIN generate_series(1, 4) v ON v <= 1 + p % 4"""
    source = ("--from", db.url, "--query", query)
    schema = json.loads(run("schema", *source).out)
    assert schema["person"] == {"column": "patient_id", "max_rows": 5, "constant": ["sex"]}
    schema["person"]["max_rows"] = 2
    Path("s.json").write_text(json.dumps(schema))
    checked = json.loads(run("check --schema s.json --json", *source).out)
    assert (checked["rows"], checked["dropped"]) == (10_500, 4_500)
    assert checked["columns"]["sex"] == {"F": 3_500, "M": 7_000}
    flags = "--schema s.json --epsilon 4 --mechanism gaussian"
    done = run(f"upload visits {flags}", *source)
    assert done.code == 0, done.err
    assert done.err.count("drops 4,500 of 15,000 rows") == 1
    with halfspace.connect() as client:
        view = client.dataset("visits").info()
    assert view["schema"]["person"]["capped_at_source"] and not view["rows_exact"]
    assert "uploaded before" in run(f"upload again {flags}", *source).err


def test_a_password_reaches_the_source_and_nothing_else(
    run, empty_server, database_on, reader_url, monkeypatch, caplog
):
    table = database_on("mysql").table({"ward": "text"}, [("East",), ("West",)] * 1500)
    sent, call = [], Transport.call
    monkeypatch.setattr(Transport, "call", lambda *a, **k: sent.append((a, k)) or call(*a, **k))
    wrong = run(UPLOAD, reader_url.replace("@", f":{QUOTED}no@"), "--table", table)
    assert (wrong.code, datasets()) == (5, [])
    assert "Access denied" in wrong.err
    in_url = run(
        "check --schema ward.json --from", reader_url.replace("@", f":{QUOTED}@"), "--table", table
    )
    monkeypatch.setenv(PASSWORD, SECRET)
    done = run(UPLOAD, reader_url, "--table", table)
    assert (in_url.code, done.code) == (0, 0), done.err
    assert "3,000 rows in 2 cells" in done.err
    seen = repr([wrong, in_url, done, sent, caplog.text])
    assert "nter" not in seen.replace("interval", "") and "mysql://" not in seen


@pytest.mark.parametrize(
    "line",
    [
        "schema postgresql://u:hunter2@127.0.0.1:{port}/d",
        "schema --table t --from postgresql://u:hunter2@127.0.0.1:{port}/d",
        "schema --table t --from postgresql://u@127.0.0.1:{port}/d?password=hunter2&sslmode=hunter2",
        "schema --table t --from postgresql://u:a@hunter2@127.0.0.1:{port}/d",
        "schema --table t --from postgresql://u:hunter2/d",
        "schema --table t --from mysql://u:hunter2@127.0.0.1:{port}/d?no_such=1",
        "schema --table t --from oracle://u:hunter2@127.0.0.1:{port}/d",
        "schema --table t --from sqlite://u:hunter2@127.0.0.1/d",
    ],
)
def test_no_error_repeats_a_password(run, no_server, line):
    result = run(line.format(port=no_server.rpartition(":")[2]))
    assert result.code in (2, 5)
    assert "hunter2" not in result.out + result.err


def test_a_sparks_token_is_a_secret_too():
    address = Address.parse("sc://127.0.0.1/;token=abc123;user_id=me")
    assert address.hidden("bad token abc123 for me") == "bad token *** for me"
    assert "abc123" not in repr(address)


@contextmanager
def cut_after(url, most):
    """The address of a relay on the loopback, which hangs up once `most` bytes have come back."""
    target = sa.make_url(url)
    port = target.port or {"postgresql": 5432, "mysql": 3306}[target.drivername]

    def pump(source, sink, room):
        with suppress(OSError):
            while room > 0 and (data := source.recv(4096)):
                sink.sendall(data)
                room -= len(data)
        for end in (source, sink):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def relay():
        with listener.accept()[0] as near, socket.create_connection((target.host, port)) as far:
            threading.Thread(target=pump, args=(near, far, 1 << 30), daemon=True).start()
            pump(far, near, most)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=relay, daemon=True).start()
        moved = target.set(host="127.0.0.1", port=listener.getsockname()[1])
        yield moved.render_as_string(hide_password=False)


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("engine", ["postgresql", "mysql"])
def test_a_connection_lost_among_the_cells_makes_no_dataset(run, empty_server, database_on, engine):
    db = database_on(engine)
    a, b = (db.table({name: "int"}, [(k,) for k in range(100)]) for name in "km")
    column = {"name": "x", "type": "integer", "min": 0, "max": 9_999}
    Path("ward.json").write_text(json.dumps({"columns": [column]}))
    with cut_after(db.url, 30_000) as url:
        result = run(UPLOAD, url, "--query", f"SELECT 100 * a.k + b.m AS x FROM {a} a, {b} b")
    assert (result.code, datasets()) == (5, [])
    assert "was lost" in result.err


def test_a_row_that_fits_no_cell_makes_no_dataset(run, empty_server):
    result = run(UPLOAD, "duckdb://", "--query", "SELECT 'North' AS ward")
    assert (result.code, datasets()) == (1, [])
    assert "column 'ward': 'North' is not a declared category" in result.err


def test_the_connection_cannot_write(db):
    if db.url.startswith("spark"):
        pytest.skip("Spark has no read-only session")
    table = db.table({"k": "int"}, [(1,)])
    refused = pytest.raises(SourceError, match=r"(?i)read.?only")
    with opened(db.request(table)) as relation, refused:
        relation.engine.rows(f"DELETE FROM {table}")
    assert db.execute(f"SELECT k FROM {table}") == [(1,)]


def test_a_tables_name_stays_a_name(run, db):
    result = run("schema --from", db.url, "--table", "nowhere; SELECT 1")
    assert result.code == 1
    assert "nowhere; SELECT 1" in result.err and "yntax" not in result.err


def test_a_folder_of_parquet(run):
    duckdb.execute(
        "COPY (SELECT range AS x, ['East', 'West'][1 + (range < 3)::INT] AS ward FROM range(10)) "
        "TO 'it''s here' (FORMAT parquet, PARTITION_BY ward)"
    )
    result = run("check --schema ward.json --json --from duckdb:// --table", "it's here")
    assert json.loads(result.out)["columns"] == {"ward": {"East": 7, "West": 3}}


def test_a_missing_driver_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "pymysql", None)
    monkeypatch.delitem(sys.modules, "app.ingest.databases.engines.mysql", raising=False)
    result = run("schema --from mariadb://u@127.0.0.1/d --table t")
    assert "pip install 'halfspace[mysql]'" in result.err


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("schema", "either a file"),
        ("schema people.csv --from duckdb://", "either a file"),
        ("schema people.csv --table t", "go with --from"),
        ("schema --from duckdb://", "either --query or --table"),
        ("schema --from duckdb:// --table t --sheet 1", "--sheet applies only to a file"),
        ("schema --from sqlite:///absent.db --table t", "no SQLite file"),
        ("schema --from duckdb:///absent.db --table t", "no DuckDB file"),
    ],
)
def test_mistakes_are_named(run, line, said):
    result = run(line)
    assert result.code and said in result.err
    assert not Path("absent.db").exists()
