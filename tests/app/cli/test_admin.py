"""`plan`, `upload`, `grant` and `status`."""

import io
import json
import sys
from pathlib import Path
from typing import get_args

import pytest

import halfspace
from app.api.requests import PolicyRequest
from app.cli import policy, upload
from app.ingest import ReadOptions
from app.storage import tables
from halfspace.transport import Transport
from mechanism.policy import MechanismName
from tests.app.harness import DATASET, ROWS, SCHEMA, csv

UPLOAD = "upload people people.csv --schema schema.json"
NOISY = "--epsilon 1 --mechanism gaussian"


def test_every_option_and_policy_field_is_a_flag():
    assert {*ReadOptions.model_fields, *policy.FIELDS} <= set(upload.upload.__annotations__)
    assert set(policy.FIELDS) == set(PolicyRequest.model_fields)
    assert set(policy.MechanismName) == set(get_args(MechanismName))


def test_plan_shows_the_servers_figures(run, empty_server):
    request = {"rows": 300_000, "policy": {"epsilon": 1, "accuracy": 0.007}}
    expected = empty_server.admin.ok("POST", "/v1/plans", request)
    line = "plan --rows 300,000 --epsilon 1 --accuracy 0.7%"
    assert json.loads(run(line, "--json").out) == expected
    offer = expected["mechanisms"]["gaussian"]
    row = f"gaussian 0.7% 2,100 {offer['queries']:,} ±{offer['likely_error']:,} rows"
    out = " ".join(run(line).out.split())
    assert row in out and "percentage points" in out and "too " not in out
    out = run("plan --rows 300 --epsilon 1").out
    assert "too wide" in out and "too small to learn much from" in out


def test_status_shows_the_likely_error_and_a_new_grant_gets_a_tenth(run, noisy_server):
    request = {"rows": len(ROWS), "policy": noisy_server.admin.view()["policy"]}
    error = noisy_server.admin.ok("POST", "/v1/plans", request)["mechanisms"]["gaussian"]
    assert f"about ±{error['likely_error']:,} rows" in run("status people").out
    told = run("grant people 'an a'").err
    assert "spend up to 10% of" in told and "raise their --share" not in told
    assert "raise their --share" in run("grant people bo --share 0").err


def test_a_policy_is_refused_only_if_no_mechanism_that_it_allows_works(run, empty_server):
    line = "plan --rows 2000 --epsilon 1 --accuracy 3%"
    assert run(line).out.endswith("--epsilon 1 --accuracy 0.03 --mechanism gaussian\n")
    assert run(line, "--mechanism", "median").code == 1
    code, _, err = run("plan --rows 2000 --epsilon 1000")
    assert code == 2 and err.startswith("--epsilon")


def test_upload_waits_until_the_dataset_is_ready(run, empty_server):
    code, out, _ = run(f"{UPLOAD} --epsilon 4 --accuracy 5%")
    view = empty_server.admin.view()
    assert (code, view["status"], view["rows"]) == (0, "ready", len(ROWS))
    assert view["policy"]["mechanism"] == "median" and "within 800 rows" in out
    code, _, err = run(f"{UPLOAD} --epsilon 4")
    assert code == 1 and "has its data already" in err


def test_a_small_table_gets_the_recommended_mechanism(run, empty_server):
    Path("people.csv").write_bytes(csv(ROWS[:500]))
    assert run(f"{UPLOAD} --epsilon 1").code == 0
    assert empty_server.admin.view()["policy"]["mechanism"] == "gaussian"


def test_the_file_is_checked_without_a_server(run):
    Path("people.csv").write_bytes(csv([(1, "X", "Ayr")]))
    code, _, err = run(f"{UPLOAD} {NOISY}")
    assert code == 1 and "line 2, column 'sex'" in err


def test_a_refused_policy_makes_nothing_and_its_suggestion_works(run, empty_server):
    code, _, err = run(f"{UPLOAD} --epsilon 1 --accuracy 0.001%")
    assert code == 1 and "{" not in err
    assert empty_server.admin.get(DATASET).status_code == 404
    assert run(f"{UPLOAD} {err.partition('To use it: ')[2]}").code == 0


def test_a_duplicate_needs_the_flag_and_a_declared_dataset_is_defined_anew(run, empty_server):
    empty_server.load("first", mechanism="gaussian")
    code, _, err = run(f"{UPLOAD} {NOISY}")
    assert code == 1 and "--allow-duplicate" in err
    assert empty_server.count(tables.datasets) == 1
    empty_server.declare()
    assert "nothing to wait for" in run("status people --wait").err
    assert run(f"{UPLOAD} --epsilon 0.5 --mechanism laplace --allow-duplicate").code == 0
    assert empty_server.admin.view()["policy"]["epsilon"] == 0.5


def test_the_readers_options_reach_the_server_and_warnings_come_once(run, empty_server):
    Path("people.csv").write_bytes(csv([*ROWS, ("Total", "", "")]))
    assert "--totals" in run(f"{UPLOAD} {NOISY}").err
    code, _, err = run(f"{UPLOAD} {NOISY} --totals skip")
    assert (code, err.count("Warning")) == (0, 1)
    assert empty_server.admin.view()["rows"] == len(ROWS)


def test_the_servers_size_limit_is_reported(run, start_server):
    start_server(max_upload_bytes=1000)
    Path("people.csv").write_bytes(csv(ROWS * 50))
    code, _, err = run(f"{UPLOAD} {NOISY}")
    assert code == 1 and "1,000 bytes" in err


def test_a_file_that_changes_on_the_way_is_not_taken(run, empty_server, monkeypatch):
    send_file = Transport.send_file

    def grow_first(*arguments):
        Path("people.csv").write_bytes(csv(ROWS * 2))
        return send_file(*arguments)

    monkeypatch.setattr(Transport, "send_file", grow_first)
    code, _, err = run(f"{UPLOAD} {NOISY}")
    assert code == 1 and "changed" in err
    assert empty_server.count(tables.datasets) == 0


def visits(people, each, max_rows):
    lines = [(n, *ROWS[(n * each + k) * 7 % len(ROWS)]) for n in range(people) for k in range(each)]
    Path("people.csv").write_bytes(csv(lines, "id,age,sex,town"))
    person = {"column": "id", "max_rows": max_rows}
    Path("schema.json").write_text(json.dumps(SCHEMA | {"person": person}))


def test_people_are_told_what_the_cap_keeps_and_get_a_plan_that_works(
    run, empty_server, monkeypatch
):
    visits(150, 60, 5)
    line = f"{UPLOAD} --epsilon 1 --accuracy 1% --mechanism median"
    with monkeypatch.context() as patch:
        patch.setattr(upload, "at_a_terminal", lambda: True)
        patch.setattr(sys, "stdin", io.StringIO("n\n"))
        code, _, err = run(line)
    assert code != 0 and "keeps 750 of 9,000 rows. Upload them" in err
    assert empty_server.count(tables.datasets) == 0

    code, _, err = run(line)
    assert code == 0 and err.index("keeps 750 of 9,000") < err.index("Uploaded.")
    view = empty_server.admin.view()
    assert f"Warning: {view['outlook']['fallback']}" in err and "To use it" not in err
    assert run("ask people 'age = 3' --max-cost 1").code == 0


def test_plan_recommends_no_policy_for_people(run, empty_server):
    visits(1, 1, 10)
    code, out, _ = run("plan --rows 9000 --epsilon 1 --schema schema.json")
    assert code == 0 and "noisy count" in out
    assert "--accuracy" not in out and "--mechanism" not in out and "Use " not in out


def test_an_upload_whose_reply_is_lost_is_found_to_be_taken(run, empty_server, monkeypatch):
    send_file = Transport.send_file

    def lose_reply(*arguments):
        send_file(*arguments)
        raise halfspace.UnavailableError("No reply came.")

    monkeypatch.setattr(Transport, "send_file", lose_reply)
    code, out, err = run(f"{UPLOAD} {NOISY}")
    assert code == 0 and "its reply was lost" in err and "ready" in out


@pytest.mark.parametrize("name", ["ana", "Zoë #1? 50% [bold]"])
def test_a_grants_life(run, noisy_server, name):
    def cap():
        return [
            each["budget_share"] for each in noisy_server.admin.view(f"{DATASET}/grants")["items"]
        ]

    token = run("grant people --share 10%", name).out.strip()
    assert name in run("status", token=token).out
    assert "of at most 10%" in run("status people", token=token).out
    assert name in run("status people").out
    assert run("grant people other", token=token).code == 4

    assert run("grant people --share 0.2", name)[:2] == (0, "")
    renewed = run("grant people --new-token", name).out.strip()
    assert cap() == [0.2]
    assert [run("status people", token=each).code for each in (token, renewed)] == [4, 0]

    assert run("grant people --revoke", name).code == 0
    code, _, err = run("status people", token=renewed)
    assert code == 1 and "`halfspace status`" in err
    assert run("grant people --revoke", name).code == 1


def test_a_mistaken_grant_makes_nobody(run, noisy_server):
    lines = [
        "grant peple ana",
        "grant people a/b",
        "grant people ana --share 10",
        "grant people ''",
    ]
    assert [run(line).code for line in lines] == [1, 2, 2, 2]
    assert noisy_server.admin.view("/v1/analysts")["items"] == []


def test_a_revoked_analyst_is_not_let_back_in_by_accident(run, noisy_server):
    noisy_server.analyst(path=None)
    noisy_server.admin.ok("DELETE", "/v1/analysts/ana")
    assert "--new-token" in run("grant people ana").err
    assert run("status people", token=run("grant people ana --new-token").out).code == 0


def test_status_spells_out_every_type(run, empty_server):
    columns = [
        {"name": "a", "type": "category", "values": ["O'Hare"], "other": "rest", "nullable": True},
        {"name": "b", "type": "number", "edges": [0, 2.5, 10], "clamp": True},
        {"name": "c", "type": "date", "min": "2020-01-01", "max": "2020-12-31", "unit": "month"},
        {"name": "d", "type": "boolean"},
        {"name": "e", "type": "category", "values": [str(value) for value in range(100)]},
    ]
    assert "No datasets" in run("status").out
    empty_server.declare(schema={"columns": columns})
    out = " ".join(run("status people").out.split())
    assert "'O''Hare', 'rest', or NULL" in out and "edges 0, 2.5, 10, clamped" in out
    assert "2020-12-31 by month" in out and "TRUE, FALSE" in out and "70 more" in out
    assert "awaiting_data" in run("status").out
    assert json.loads(run("status people --json").out) == empty_server.admin.view()


def test_status_shows_the_study(run, empty_server):
    columns = [{"name": "ill", "type": "boolean", "description": "At\nentry\x1b[2J"}]
    study = {"description": "A trial", "focus": ["ill"], "impossible": ["NOT ill"]}
    columns.append({"name": "w", "type": "integer", "min": 1, "max": 9})
    empty_server.declare(schema={"columns": columns, "weight": "w", **study})
    out = " ".join(run("status people").out.split())
    assert (
        "about A trial focus ill weight w impossible NOT ill" in out
        and "-- At entry\\x1b[2J" in out
    )
