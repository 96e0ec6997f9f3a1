"""A real server in a thread of the test's process, and a small table to serve."""

import hashlib
import itertools
import tempfile
import threading
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import httpx
import sqlalchemy as sa
import uvicorn

from app.api.application import create_app
from app.pgwire.listener import serving
from app.server import address, listen
from app.service import cache
from app.service.budget import queue
from app.settings import Settings
from app.storage import datasets, tables
from mechanism.planning.planner import load_plan
from mechanism.privacy.median import MedianPlan
from tests.noise import SeededNoise

ADMIN_TOKEN = "the-admin-token-of-the-tests"
DATASET = "/v1/datasets/people"
POLICY = {"epsilon": 4, "delta": 1e-6, "accuracy": 0.05}
SCHEMA = {
    "columns": [
        {"name": "age", "type": "integer", "min": 0, "max": 19},
        {"name": "sex", "type": "category", "values": ["F", "M"]},
        {"name": "town", "type": "category", "values": ["Ayr", "Ely", "Rye"], "nullable": True},
    ]
}
CELLS = list(itertools.product(range(20), "FM", ["Ayr", "Ely", "Rye", ""]))
ROWS = [cell for cell in CELLS for _ in range(10 * cell[0] + 5)]
"""16,000 rows, so the error bound is 800."""

RECORDS = 8000
"""In the model of a table of about that size. A fit's time goes with them."""

_MADE_BY_DECLARING = {"installation", "datasets", "definitions", "populations", "memberships"}
_STATE = tempfile.TemporaryDirectory(prefix="halfspace-state-")


def _with_few_records(stored):
    plan = load_plan(stored)
    if isinstance(plan, MedianPlan) and plan.rows <= 2 * len(ROWS):
        return replace(plan, design=plan.design._replace(records=RECORDS))
    return plan


cache.load_plan = _with_few_records


def csv(rows=ROWS, header="age,sex,town"):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows), ""]).encode()


def distinct(count, start=0):
    """Queries of which no two are the same; there are 190."""
    ranges = itertools.islice(itertools.combinations(range(20), 2), start, start + count)
    return [{"where": f"age BETWEEN {low} AND {high} AND sex = 'F'"} for low, high in ranges]


def eventually(check, seconds=120):
    """The first true result of `check`."""
    deadline, pause = time.monotonic() + seconds, 0.005
    while not (result := check()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(pause := min(1.5 * pause, 0.1))
    return result


def code(response):
    """The status and code of an error, which must have the one shape of all errors."""
    assert response.headers["content-type"] == "application/problem+json", response.text
    body = response.json()
    assert body["detail"] and body["status"] == response.status_code
    return response.status_code, body["code"]


def state_dir(database_url):
    """One for each database, since `Server.copy` gives many of them the same secret."""
    return Path(_STATE.name, hashlib.sha256(database_url.encode()).hexdigest()[:16])


class RiggedNoise(SeededNoise):
    """Counts what it is asked for. Verdicts are easy, unless `verdicts` lists the next ones."""

    def __init__(self):
        super().__init__()
        self.verdicts, self.flips, self.draws = [], 0, 0
        self.before_flip = lambda: None

    def bits(self):
        self.before_flip()
        self.flips += 1
        return 0 if self.verdicts and self.verdicts.pop(0) == "hard" else 2**64 - 1

    def gaussian(self, counts, sigma):
        self.draws += 1
        return super().gaussian(counts, sigma)


class Client(httpx.Client):
    def __init__(self, url, token):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        super().__init__(base_url=url, headers=headers, timeout=120, trust_env=False, verify=False)
        self.token = token

    def ok(self, method, path, json=None, **options):
        response = self.request(method, path, json=json, **options)
        assert response.is_success, response.text
        return response.json() if response.content else None

    def query(self, where=None, *, path=DATASET, route="queries", **fields):
        return self.post(f"{path}/{route}", json={"where": where, **fields})

    def ask(self, where=None, **fields):
        response = self.query(where, **fields)
        assert response.status_code == 200, response.text
        return response.json()

    def quote(self, where=None, **fields):
        return self.ask(where, route="quotes", **fields)

    def statement(self, sql, route="", **fields):
        return self.post(f"/v1/statements{route}", json={"sql": sql, **fields})

    def run(self, sql, route="", **fields):
        response = self.statement(sql, route, **fields)
        assert response.status_code == 200, response.text
        return response.json()

    def batch(self, queries, path=DATASET):
        return self.ok("POST", f"{path}/batches", {"queries": queries})["results"]

    def view(self, path=DATASET):
        return self.ok("GET", path)

    def lines(self, route, path=DATASET, **parameters):
        """Every page of a paged route."""
        lines = []
        while True:
            page = self.ok("GET", f"{path}/{route}", params=parameters)
            lines += page["items"]
            if page["next"] is None:
                return lines
            parameters["cursor"] = page["next"]


class Server:
    def __init__(self, database_url, noise=None, **settings):
        self.noise = noise or RiggedNoise()
        settings = {"admin_token": ADMIN_TOKEN, "state_dir": state_dir(database_url), **settings}
        postgres = listen("127.0.0.1", 0)
        self.pg_port, beside = postgres.getsockname()[1], partial(serving, postgres, None, 20)
        self.app = create_app(Settings(database_url=database_url, **settings), self.noise, beside)
        listener = listen("127.0.0.1", 0)
        self.url, self._clients = address(listener), []
        options = {"log_config": None, "access_log": False, "ws": "none", "timeout_keep_alive": 75}
        config = uvicorn.Config(self.app, **options)
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(target=self._server.run, args=[[listener]], daemon=True)
        self._thread.start()
        eventually(lambda: self._server.started or not self._thread.is_alive())
        self.service = self.app.state.service
        self.admin = self.client(ADMIN_TOKEN)

    def stop(self):
        for client in self._clients:
            client.close()
        self._server.should_exit = True
        self._thread.join()

    def client(self, token):
        self._clients.append(Client(self.url, token))
        return self._clients[-1]

    def declare(self, name="people", schema=SCHEMA, **policy):
        body = {"name": name, "schema": schema, "policy": POLICY | policy}
        self.admin.ok("POST", "/v1/datasets", body)
        return f"/v1/datasets/{name}"

    def load(self, name="people", content=None, schema=SCHEMA, **policy):
        """A ready dataset's path."""
        path = self.declare(name, schema, **policy)
        self.admin.ok("PUT", f"{path}/data?allow_duplicate=true", content=content or csv())
        assert self.prepared(path) == "ready"
        return path

    def dump(self):
        with self.service.database.snapshot() as connection:
            return {
                table: [row._asdict() for row in connection.execute(table.select())]
                for table in tables.metadata.sorted_tables
            }

    def copy(self, dump):
        """Give this empty server the `people` that another has loaded, without a second survey."""
        self.declare()
        with self.service.database.write() as target:
            for table, rows in dump.items():
                if table.name in _MADE_BY_DECLARING:
                    target.execute(table.update(), rows[0])
                elif rows:
                    target.execute(table.insert(), rows)
            state = datasets.get(target, 1)
        self.service.cache.load(state).modeller.reach(0).result(120)

    def prepared(self, path=DATASET):
        eventually(lambda: self.admin.view(path)["status"] != "preparing")
        return self.admin.view(path)["status"]

    def analyst(self, name="ana", path=DATASET, budget_share=1):
        token = self.admin.ok("POST", "/v1/analysts", {"name": name})["token"]
        if path:
            self.admin.ok("PUT", f"{path}/grants/{name}", {"budget_share": budget_share})
        return self.client(token)

    def wait_at_most(self, seconds):
        """From now on. A limit that held from the start would fail sound requests under load."""
        self.service.settings = self.service.settings.model_copy(update={"wait_seconds": seconds})

    def waiting(self):
        """How many requests wait for a transaction."""
        held = self.service.cache.held().values()
        return sum(len(queue._queues[each].waiting) for each in held if each in queue._queues)

    def count(self, table):
        with self.service.database.read() as connection:
            return connection.scalar(sa.select(sa.func.count()).select_from(table))

    def ledger(self, path=DATASET):
        """The kinds of the ledger's lines after the survey, once they are seen to add up."""
        lines = self.admin.lines("ledger", path)
        total = sum(line["amount"] for line in lines)
        assert total <= 2**60 and total / 2**60 == self.admin.view(path)["budget"]["spent"]
        return [line["kind"] for line in lines if line["kind"] != "survey"]

    def spend_until(self, hard_queries_left, path=DATASET):
        """Buy direct counts until the budget affords only that many hard queries."""
        hard = self.admin.view(path)["plan"]["hard_query_cost"]
        floor, fresh = (hard_queries_left + 0.01) * hard, iter(range(1, 2**19))
        while (spare := self.admin.view(path)["budget"]["remaining"] - floor) > 0.9 * hard:
            mask = next(fresh)
            ages = ", ".join(str(age) for age in range(20) if mask >> age & 1)
            where = f"town = 'Rye' AND age IN ({ages})"
            low, high = 0, 16_000
            while high - low > 1:
                middle = (low + high) // 2
                cost = self.admin.quote(where, tolerance=middle, path=path)["max_cost"]
                low, high = (low, middle) if cost <= spare else (middle, high)
            self.admin.ask(where, tolerance=high, max_cost=1, path=path)
