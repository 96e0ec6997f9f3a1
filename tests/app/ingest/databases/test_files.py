"""Engines that read files: what they infer from them, files that change, and what a kill leaves."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from app.ingest.databases.engines.duck_types import InferenceError
from app.ingest.databases.errors import SourceError
from app.ingest.databases.relation import Request, opened
from tests.app.ingest.databases.engines import scratch
from tests.app.ingest.databases.helpers import joint, loaded, schema_of

READERS = ["duckdb", pytest.param("spark", marks=pytest.mark.spark)]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=READERS)
def url(request, database_on):
    return "duckdb://" if request.param == "duckdb" else database_on("spark").url


def write(path, **columns):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), path)


def read(query):
    with opened(Request("duckdb://", query)) as relation:
        return relation.engine.rows(f"SELECT * FROM {relation.sql}")


def test_one_folders_name_does_not_recode_the_others(url, tmp_path):
    code = {
        "name": "code",
        "type": "category",
        "values": ["0x10", "1e1", "16", "10"],
        "other": "?!",
    }
    for values in (["0x10"], ["1e1"]):
        folder = tmp_path / values[0]
        for last in (values[0], "unknown"):
            write(folder / f"code={last}" / "part.parquet", x=[1])
            cells = joint(loaded(Request(url, table=str(folder)), schema_of(code)).table)
            assert cells[(code["values"].index(values[0]),)] == 1


def test_in_a_query_a_partitions_type_must_not_hang_on_one_folder():
    for month in (9, 10):
        write(f"t/month={month}/part.parquet", x=[1] * 50)
    query = "SELECT MAX(month) FROM {}"
    assert read(query.format("'t/*/*.parquet'")) == [(10,)]
    write("t/month=none/part.parquet", x=[1])
    for table in ("'t/*/*.parquet'", "read_parquet('t')", "parquet_scan(['t/**/*.parquet'])"):
        with pytest.raises(InferenceError, match=r"'month' for VARCHAR.* 1 of .*hive_types"):
            read(query.format(table))
    assert read(query.format("read_parquet('t', hive_types = {'month': 'TEXT'})")) == [("none",)]
    assert read("SELECT COUNT(x) FROM 't/*/*.parquet'") == [(101,)]


def test_one_files_type_does_not_recode_the_others():
    write("t/a.parquet", x=pa.array([0.7], pa.float32()), n=pa.array([1], pa.int32()))
    write("t/b.parquet", x=pa.array([None]), n=[2])
    schema = schema_of({"name": "x", "type": "number", "edges": [0, 0.7, 1], "nullable": True})
    assert joint(loaded(Request("duckdb://", table="t"), schema).table) == {(1,): 1, (2,): 1}
    write("t/c.parquet", x=[0.1], n=[3])
    with pytest.raises(InferenceError, match="'x' is DOUBLE in some files and FLOAT in others"):
        loaded(Request("duckdb://", table="t"), schema)


@pytest.mark.parametrize(
    ("usual", "odd", "stated"),
    [
        ("7", "seven", "types = {'x': 'TEXT'}"),
        ("7", "007", "types = {'x': 'INT'}"),
        ("7", "7.5", "types = {'x': 'DOUBLE'}"),
        ("7.5", "NA", "nullstr = 'NA'"),
        ("true", "maybe", "all_varchar = true"),
        ("2024-01-02", "2024-01-02 09:00:00", "types = {'x': 'TIMESTAMP'}"),
        ("2024-01-02", "soon", "columns = {'k': 'INT', 'x': 'TEXT'}"),
    ],
)
def test_one_value_of_a_csv_file_does_not_recode_the_others(usual, odd, stated):
    text = "k,x\n" + f"1,{usual}\n" * 50
    Path("t.csv").write_text(text)
    assert len(read("SELECT x FROM 't.csv'")) == 50
    Path("t.csv").write_text(f"{text}2,{odd}\n")
    for table in (
        "'t.csv'",
        "t.csv",
        "read_csv('t.csv')",
        "read_csv_auto('t*.csv', header = true)",
    ):
        with pytest.raises(InferenceError, match="column 'x'"):
            read(f"SELECT x FROM {table}")
    assert len(read(f"SELECT x FROM read_csv('t.csv', {stated})")) == 51
    assert len(read("SELECT k FROM 't.csv'")) == 51


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("k,x\n" + "1,01/02/2024\n" * 5, "dateformat"),
        ("k,x\n" + "1,1\n" * 30_000 + "1,1.6\n", "BIGINT does not fit 1 of"),
        ("k,x\n" + "1,a\n" * 30_000 + '1,"a"\n', "the quotes"),
        ("k,x\n" + "1,'a'\n" * 5 + "1,'a,b'\n", "the quotes"),
    ],
    ids=["order of dates", "late fraction", "late quote", "apostrophes"],
)
def test_other_guesses_at_a_csv_file_are_refused(text, said):
    Path("t.csv").write_text(text)
    with pytest.raises(InferenceError, match=said):
        read("SELECT * FROM 't.csv'")


def test_an_ordinary_csv_file_is_read_as_duckdb_reads_it():
    lines = [f'{k},{"FFM"[k % 3]},{k / 4},0{k},"a, b",2024-01-02,,09:30:00' for k in range(30)]
    Path("t.csv").write_text("\n".join(["k,sex,cost,zip,note,day,empty,at", *lines]))
    assert read("SELECT k, sex, cost, zip FROM (SELECT * FROM 't.csv') WHERE k = 2") == [
        (2, "M", 0.5, "02")
    ]


def test_json_needs_its_types_stated_even_behind_a_view(tmp_path):
    Path("t.json").write_text('{"x": 1}\n')
    assert read("SELECT * FROM read_json('t.json', columns = {'x': 'INT'})") == [(1,)]
    with scratch("duckdb", tmp_path) as db:
        db.execute("CREATE VIEW v AS SELECT * FROM 't.json'")
        with pytest.raises(InferenceError, match="JSON"), opened(db.request("v")):
            pass


def rewrite_in_place(folder):
    before = os.stat(folder / "b.parquet")
    write(folder / "b.parquet", x=[3])
    os.utime(folder / "b.parquet", ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize(
    "change",
    [
        lambda folder: write(folder / "c.parquet", x=[3]),
        lambda folder: (folder / "b.parquet").unlink(),
        lambda folder: (folder / "b.parquet").write_bytes(b"PAR1"),
        rewrite_in_place,
    ],
    ids=["added", "removed", "half written", "rewritten"],
)
def test_files_that_change_between_reads_stop_the_load(url, tmp_path, change):
    write(tmp_path / "t/a.parquet", x=[1])
    write(tmp_path / "t/b.parquet", x=[2])
    with opened(Request(url, table=str(tmp_path / "t"))) as relation:
        total = f"SELECT SUM(x) FROM {relation.sql}"
        assert relation.engine.rows(total)[0][0] == 3
        change(tmp_path / "t")
        with pytest.raises(SourceError, match=r"[bc]\.parquet was changed, added or removed"):
            relation.engine.rows(total)


KILLED = """
import sys
from app.ingest.databases.relation import Request, opened
from tests.app.ingest.databases.helpers import load, packed, schema_of

schema = schema_of({"name": "x", "type": "boolean"})
with opened(Request(sys.argv[1], "SELECT true AS x")) as relation:
    with packed(load(relation, schema), schema):
        spills = "SELECT repeat('x', 99) || range FROM range(999999) ORDER BY 1"
        rows = relation.engine.batches(spills)
        next(rows)
        print(flush=True)
        sys.stdin.read()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="It has no SIGKILL.")
@pytest.mark.parametrize("option", ["", "&temp_directory=spill"])
def test_a_killed_load_leaves_no_files(tmp_path, option):
    room = tmp_path / "temporary"
    (room / "spill").mkdir(parents=True)
    environment = os.environ | {
        "TMPDIR": str(room),
        "PYTHONPATH": str(Path(__file__).parents[4]),
    }
    command = [sys.executable, "-c", KILLED, f"duckdb://?memory_limit=40MB&threads=1{option}"]

    def files():
        return [name for _, _, names in os.walk(room) for name in names]

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, env=environment, cwd=room, **pipes) as child:
        assert child.stdout.readline() and files()
        child.send_signal(signal.SIGKILL)
    deadline = time.monotonic() + 60
    while files() and time.monotonic() < deadline:
        time.sleep(0.05)
    assert files() == []
