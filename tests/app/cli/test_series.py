import json

import halfspace
from tests.app.harness import ROWS, csv


def test_a_series_is_uploaded_granted_listed_and_asked(empty_server, run, tmp_path, capsys):
    first = "upload y1 people.csv --series Years"
    assert "needs --schema" in run(first).err and run("upload y1 people.csv").code == 2
    terms = "--schema schema.json --epsilon 2 --mechanism gaussian --population p"
    assert "halfspace grant Years NAME" in run(f"{first} {terms}").out
    granted = run("grant years ana --share 30%")
    assert "30% of the budget of each part, present and future" in granted.err
    token = granted.out.strip()

    (tmp_path / "people.csv").write_bytes(csv(ROWS[::2]))
    second = run("upload y2 people.csv --series years --new-people")
    assert second.code == 0 and "population p to epsilon 2," in second.err
    assert "The schema is that of y1" in second.err and "gaussian" in second.out

    assert "years   y1, y2" in run("status", token=token).out
    assert "'y1', 'y2'" in run("status years", token=token).out
    assert "ana" in run("status years").out
    assert "is a series" in run("history years", token=token).err
    asked = run("ask years 'age < 5' --group-by part --json", token=token)
    reply = json.loads(asked.out)
    assert [row[0] for row in reply["rows"]] == [part["dataset"] for part in reply["parts"]]
    shown = run("ask years 'SELECT AVG(age) FROM years'", token=token).err
    assert "% of y1, " in shown and "hold with 90% confidence" in shown
    assert "each of 2 budgets" in run("ask years 'age < 7' --quote", token=token).out

    with halfspace.connect(token=token) as db:
        assert [each["parts"] for each in db.series()] == [["y1", "y2"]]
        db.dataset("years").describe()
        assert "24,000" in capsys.readouterr().out
    with halfspace.connect(progress=False) as db:
        third = db.admin.upload("y3", csv(ROWS[::3]), series="years").info()
        assert (third["population"], third["policy"]["epsilon"]) == ("p", 2)


def test_parts_from_a_database_take_the_schema_of_a_part_from_either(empty_server, run):
    run("upload y1 people.csv --series s --schema schema.json --epsilon 2 --mechanism gaussian")
    for name, age in (("y2", 5), ("y3", 15)):
        source = "--from duckdb:// --series s --allow-duplicate --query"
        done = run(f"upload {name} {source}", f"SELECT * FROM 'people.csv' WHERE age >= {age}")
        assert done.code == 0, done.err
