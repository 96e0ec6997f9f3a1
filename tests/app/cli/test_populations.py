import json

from tests.app.harness import ROWS, csv

UPLOAD = "people.csv --schema schema.json --mechanism gaussian --population Patients --epsilon"


def test_a_steward_sees_each_total_meets_the_cap_and_prints_the_report(empty_server, run, tmp_path):
    assert "epsilon 3, any delta" in run("population patients --max-epsilon 3").out
    first = run(f"upload people {UPLOAD} 2")
    assert first.code == 0 and "to epsilon 2, delta 1e-06 (at most epsilon 3, any" in first.err
    same = run(f"upload again {UPLOAD} 1")
    assert same.code == 1 and "to epsilon 3 " in same.err and "--allow-duplicate" in same.err
    (tmp_path / "people.csv").write_bytes(csv(ROWS[::2]))
    over = run(f"upload more {UPLOAD} 1.5 --allow-duplicate")
    assert over.code == 3 and "epsilon 3.5 against a cap of 3" in over.err
    assert "deleted" not in run("population patients").out
    assert run("population patients --max-epsilon 1").code == 1
    assert [run(f"population {line}").code for line in ("--no-cap", "x --max-delta 2")] == [2, 2]

    token = run("grant people ana").out.strip()
    run("ask people 'age < 5'", token=token)
    run("download people --rows 12", token=token)
    assert run("report patients", token=token).code == 4
    empty_server.admin.ok("DELETE", "/v1/datasets/people")
    assert "no cap" in run("population patients --no-cap").out

    printed = [line.split() for line in run("report patients").out.splitlines()]
    access, usage = (line for line in printed if line[:1] == ["ana"] and "synthetic" not in line)
    assert (access[1], access[-2:], usage[2]) == ("10%", ["dataset", "deleted"], "1")
    document = json.loads(run("report patients --json").out)
    assert (document["epsilon"], len(document["caps"])) == (2, 2)
    assert [line.split()[:2] for line in run("population").out.splitlines()[1:]] == [
        ["default", "0"],
        ["patients", "1"],
    ]


def test_a_revoked_analyst_gets_back_only_the_dataset_that_is_named(noisy_server, run):
    admin, other = noisy_server.admin, noisy_server.declare("other")
    noisy_server.analyst("Ana", budget_share=0.3)

    def let_back_in(flags):
        admin.ok("PUT", f"{other}/grants/Ana")
        admin.ok("DELETE", "/v1/analysts/Ana")
        assert "Ana (revoked)" in run("status people").out
        done = run(f"grant people ana --new-token {flags}")
        assert "up to 30%" in done.err
        return [
            each["name"]
            for each in noisy_server.client(done.out.strip()).view("/v1/datasets")["items"]
        ]

    assert let_back_in("") == ["people"]
    assert let_back_in("--restore-grants") == ["people", "other"]
