"""`halfspace revise`, from a file and from a database."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

from tests.app.harness import ROWS, SCHEMA, csv


def test_a_file_is_revised_or_refused_with_the_usual_report(run, noisy_server):
    Path("misfit.csv").write_bytes(csv([(99, "F", "Ayr"), *ROWS]))
    Path("fewer.csv").write_bytes(csv(ROWS[:-50]))
    misfit, beyond = (run(f"revise people {name}.csv --changes 10") for name in ("misfit", "fewer"))
    assert misfit.code == beyond.code == 1
    assert "ine 2" in misfit.err and "more than 10 of the kept rows" in beyond.err
    from_source = run("revise people --from duckdb:// --table fewer.csv --changes 100")
    assert "uploaded from a file" in from_source.err
    done = run("revise people fewer.csv --changes 100")
    assert done.out == "Revision 1 of people has 15,950 rows. Nothing was spent.\n"
    status = run("status people").out
    assert "16,000 at upload" in status and "at most 100 rows have changed" in status


def test_people_in_a_database_keep_their_rows(run, empty_server):
    def change(sql, rows=None):
        with closing(sqlite3.connect("visits.db")) as database, database:
            database.executemany(sql, rows) if rows else database.execute(sql)

    change("CREATE TABLE visits (who INTEGER, age INTEGER, sex TEXT, town TEXT)")
    visits = [(n % 2000, age, sex, town or None) for n, (age, sex, town) in enumerate(ROWS)]
    change("INSERT INTO visits VALUES (?, ?, ?, ?)", visits)
    Path("s.json").write_text(json.dumps(SCHEMA | {"person": {"column": "who", "max_rows": 3}}))
    source = f"--from sqlite:///{Path.cwd()}/visits.db --table visits"
    uploaded = run(f"upload visits --schema s.json --epsilon 4 --mechanism gaussian {source}")
    assert uploaded.code == 0, uploaded.err
    change("DELETE FROM visits WHERE who IN (7, 8, 9)")
    done = run(f"revise visits --changes 10 {source}")
    assert "Revision 1 of visits has 5,991 rows" in done.out, done.err
    assert done.err.count("Warning: Keeping at most 3 rows") == 1
