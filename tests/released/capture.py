"""Records a release for the tests beside this file: its interface, and a database of each kind.

Unpack the release's commit into a folder, and run its code from anywhere:

    PYTHONPATH=FOLDER:FOLDER/client/src python tests/released/capture.py \\
        tests/released/VERSION-COMMIT

It needs `pg_dump` and HALFSPACE_TEST_POSTGRES_URL. A recorded release is never recorded again.
The databases are copied while one survey and one verdict stand still, as a crash would leave them.
"""

import gzip
import json
import re
import sqlite3
import subprocess
import sys
import tempfile
import threading
from contextlib import closing
from pathlib import Path
from unittest import mock

import flags
import routes
import sqlalchemy as sa
import study

from app.api.application import create_app
from app.cli.main import cli
from app.service.budget import survey
from app.service.people.tokens import first_admin_token
from app.settings import Settings
from tests.app.databases import KINDS, scratch_database
from tests.app.harness import Client, Server, eventually
from tests.noise import SeededNoise

_ROUNDS_BEFORE_THE_CRASH = 3


class Crash(SeededNoise):
    """Noise whose next verdicts can be made hard, or made to stand still."""

    def __init__(self):
        super().__init__()
        self.verdicts, self.rounds, self.standing = [], 0, 0
        self.over = threading.Event()

    def stand_still(self):
        self.standing += 1
        self.over.wait()

    def bits(self):
        verdict = self.verdicts.pop() if self.verdicts else None
        if verdict == "never":
            self.stand_still()
        return 0 if verdict == "hard" else super().bits()

    def interrupting(self, draw):
        def interrupted(*arguments, **options):
            self.rounds += 1
            if self.rounds > _ROUNDS_BEFORE_THE_CRASH:
                self.stand_still()
            return draw(*arguments, **options)

        return interrupted


def fill(server, crash):
    """Returns the tokens by name, and the queries and the statements with their replies."""
    admin, asked, statements = server.admin, [], []

    def load(name, *columns, times=1, **policy):
        schema = study.schema(*columns) if columns else study.SCHEMA
        return server.load(name, study.content(times), schema, **study.POLICY | policy)

    def ask(client, path, queries, verdict=None):
        for query in queries:
            crash.verdicts = [verdict]
            reply = client.ok("POST", f"{path}/queries", query)
            asked.append({"path": path, "query": query, "reply": reply})

    def run(client, requests, verdict=None):
        for request in requests:
            crash.verdicts = [verdict] * 2  # the list's, and then its first count's
            reply = client.ok("POST", "/v1/statements", request)
            statements.append({"request": request, "reply": reply})

    ask(admin, load("people", "town", "ill", times=2, mechanism="gaussian"), study.SMALL)
    admin.ok("DELETE", "/v1/datasets/people")
    asked.clear()

    people = load("people")
    ana, bo = server.analyst("ana", budget_share=0.3), server.analyst("Bö Li", budget_share=0)
    gone, removed = (server.analyst(name, budget_share=1) for name in ("gone", "removed"))
    ask(ana, people, study.EASY)
    ask(ana, people, study.HARD[:1], "hard")
    ask(removed, people, study.HARD[1:], "hard")
    ask(admin, people, study.DIRECT)
    bo.ask("age = 1", unchecked=True)
    admin.ok("DELETE", "/v1/analysts/gone")
    admin.ok("DELETE", f"{people}/grants/removed")

    for mechanism, times, policy in [
        ("gaussian", 1, {}),
        ("laplace", 1, {}),
        ("paper", 10**14, {"expected_queries": 5}),
    ]:
        path = load(mechanism, "town", "ill", times=times, mechanism=mechanism, **policy)
        ask(admin, path, study.SMALL)
    basic = load("paper-basic", "ill", times=10**9, mechanism="paper-basic", m=200, accuracy=0.25)
    ask(admin, basic, [{"where": "ill"}])
    server.declare("empty", study.SCHEMA, **study.POLICY)

    visits = server.load("visits", study.visits(), study.VISITS, **study.POLICY)
    admin.ok("PUT", f"{visits}/grants/ana", {"budget_share": 0.2})
    ask(ana, visits, [{"where": "ward = 'A'"}, {}])
    ask(ana, visits, [{"where": "ward = 'B' AND sex = 'F'"}], "hard")
    run(ana, study.EASY_STATEMENTS)
    run(ana, study.HARD_STATEMENTS, "hard")
    run(admin, study.BOUGHT_STATEMENTS)

    reserved = load("reserved", "town", "ill")
    admin.ok("PUT", f"{reserved}/grants/ana", {"budget_share": 1})
    ask(ana, reserved, study.SMALL[:1])
    crash.verdicts = ["never"]
    asker = Client(server.url, ana.token)  # the server would close one of its own under the thread
    threading.Thread(target=asker.query, args=["ill"], kwargs={"path": reserved}).start()
    eventually(lambda: crash.standing == 1)

    with mock.patch.object(survey.loop, "survey", crash.interrupting(survey.loop.survey)):
        path = server.declare("halfway", study.schema("age", "town", "ill"), **study.POLICY)
        admin.ok("PUT", f"{path}/data?allow_duplicate=true", content=study.content())
        eventually(lambda: crash.standing == 2)
    clients = {"admin": admin, "ana": ana, "bo": bo, "gone": gone, "removed": removed}
    tokens = {name: client.token for name, client in clients.items()}
    return {"tokens": tokens, "asked": asked, "statements": statements}


def look(server, tokens):
    """What each token sees, refusals included."""
    live = [each["name"] for each in server.admin.ok("GET", "/v1/datasets")["items"]]
    paths = ["/v1/me", "/v1/analysts", "/v1/datasets?deleted=true"]
    paths += [f"/v1/datasets/people{page}" for page in (*study.PAGES, "/ledger?dataset_id=1")]
    others = [f"/v1/datasets/{name}{page}" for name in live for page in study.PAGES]
    seen = []
    for who, token in tokens.items():
        client = server.client(token)
        for path in dict.fromkeys(paths + others if who == "admin" else paths):
            reply = client.get(path)
            body = reply.json() if reply.is_success else {"code": reply.json()["code"]}
            seen.append({"who": who, "path": path, "status": reply.status_code, "body": body})
    return seen


def dump(text):
    url = sa.make_url(text)
    if url.get_backend_name() == "sqlite":
        with closing(sqlite3.connect(url.database)) as connection:
            return connection.serialize()
    schema = url.query["options"].rpartition("=")[2]
    plain = url.set(drivername="postgresql").difference_update_query(["options"])
    command = ["pg_dump", "--inserts", "--no-owner", "--no-privileges", "--schema", schema]
    script = subprocess.check_output([*command, plain.render_as_string(False)], text=True)
    # What is left runs in whichever schema is first on the search path, and without psql.
    script = re.sub(r"(?m)^(--|\\|SET |SELECT pg_catalog.set_config|CREATE SCHEMA).*\n", "", script)
    return script.replace(f"{schema}.", "").encode()


def capture_database(kind, folder):
    with tempfile.TemporaryDirectory() as scratch, scratch_database(kind, Path(scratch)) as url:
        crash = Crash()
        server = Server(url, crash, admin_token=None)
        try:
            server.admin = server.client(first_admin_token(server.service.database))
            record = fill(server, crash)
            record["seen"] = look(server, record["tokens"])
            (folder / f"{kind}.gz").write_bytes(gzip.compress(dump(url), mtime=0))
            text = json.dumps(record, ensure_ascii=False)
            (folder / f"{kind}.json.gz").write_bytes(gzip.compress(text.encode(), mtime=0))
        finally:
            crash.over.set()
            server.stop()


def write(path, document, depth):
    """As JSON with a line for each entry at `depth`."""

    def spelt(node, depth):
        if not (depth and node and isinstance(node, dict)):
            return json.dumps(node, ensure_ascii=False, separators=(",", ":"))
        lines = (f"{json.dumps(key)}:{spelt(value, depth - 1)}" for key, value in node.items())
        return "{\n" + ",\n".join(lines) + "}"

    path.write_text(spelt(document, depth) + "\n", encoding="utf-8")


def main(folder):
    folder.mkdir()
    write(folder / "flags.json", flags.describe(cli), 1)
    write(folder / "openapi.json", routes.describe(create_app(Settings()).openapi()), 3)
    for kind in KINDS:
        capture_database(kind, folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
