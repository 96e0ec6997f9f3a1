"""`halfspace serve` in a process of its own, with its default settings, and a lean client."""

import http.client
import os
import re
import secrets
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeVar

import orjson
import psycopg

from app.schema import Schema
from app.settings import PREFIX
from benchmarks.machine import memory_mb

T = TypeVar("T")

DATASET = "/v1/datasets/benchmark"
_PATIENCE = 600
_SERVE = "serve", "--port=0", "--pg-port=0"


class RefusedError(RuntimeError):
    def __init__(self, message: str, code: str) -> None:
        super().__init__(message)
        self.code = code


class Client:
    """One kept connection. httpx would add about as much time as the server takes to answer."""

    def __init__(self, port: int, token: str) -> None:
        self._connection = http.client.HTTPConnection(
            "127.0.0.1", port, timeout=_PATIENCE, blocksize=1 << 20
        )
        self.token, self._headers = token, {"Authorization": f"Bearer {token}"}

    def another(self) -> "Client":
        """A second connection with the same token."""
        return Client(self._connection.port, self.token)

    def send(self, method: str, path: str, body: object = None) -> Any:
        return self._request(method, path, None if body is None else orjson.dumps(body))

    def upload(self, path: Path, dataset: str = DATASET) -> None:
        with path.open("rb") as file:
            self._request("PUT", f"{dataset}/data?allow_duplicate=true", file)

    def revise(self, path: Path, changes: int) -> None:
        with path.open("rb") as file:
            self._request("PUT", f"{DATASET}/revision?changes={changes}", file)

    def close(self) -> None:
        """The next request connects again."""
        self._connection.close()

    def _request(self, method: str, path: str, body: bytes | IO[bytes] | None) -> Any:
        self._connection.request(method, path, body, self._headers)
        response = self._connection.getresponse()
        reply = orjson.loads(response.read() or "null")
        if response.status < 300:
            return reply
        if reply["code"] == "budget_exhausted":
            return {"error": reply}  # as in a batch
        raise RefusedError(f"{method} {path}: {reply}", reply["code"])


class Preparation(NamedTuple):
    """Both from the first byte of the upload."""

    accepted_seconds: float
    ready_seconds: float


class Server:
    def __init__(self, pid: int, port: int, pg_port: int, token: str, stack: ExitStack) -> None:
        self._pg_port = pg_port
        self._pid, self._port, self._token, self._stack = pid, port, token, stack

    def load(
        self, schema: Schema, path: Path, accuracy: float | None = None, **naming: str
    ) -> Preparation:
        """At epsilon 1, delta 1e-6 and confidence 0.95; with no `accuracy`, at the planner's.

        `naming` may give it another `name`, and a `series`.
        """
        admin = self._client(self._token)
        body = {
            "name": DATASET.rpartition("/")[2],
            "schema": schema.model_dump(mode="json"),
            "policy": {"epsilon": 1, "delta": 1e-6, "accuracy": accuracy},
            **naming,
        }
        dataset = f"/v1/datasets/{body['name']}"
        admin.send("POST", "/v1/datasets", body)
        started = time.perf_counter()
        admin.upload(path, dataset)
        accepted = time.perf_counter() - started
        _eventually(lambda: admin.send("GET", dataset)["status"] != "preparing")
        ready = time.perf_counter() - started
        if (status := admin.send("GET", dataset)["status"]) != "ready":
            raise RuntimeError(f"the dataset is {status}")
        return Preparation(accepted, ready)

    def delete(self) -> None:
        self._client(self._token).send("DELETE", DATASET)

    def revise(self, path: Path, changes: int) -> None:
        self._client(self._token).revise(path, changes)

    def view(self) -> Any:
        return self._client(self._token).send("GET", DATASET)

    def analyst(self, dataset: str = DATASET) -> Client:
        admin, name = self._client(self._token), secrets.token_hex(6)
        token = admin.send("POST", "/v1/analysts", {"name": name})["token"]
        admin.send("PUT", f"{dataset}/grants/{name}", {"budget_share": 1})
        admin.close()
        return self._client(token)

    def postgres(self, analyst: Client) -> psycopg.Connection[Any]:
        """The same analyst, over PostgreSQL's protocol."""
        url = f"postgresql://analyst:{analyst.token}@127.0.0.1:{self._pg_port}/halfspace"
        return self._stack.enter_context(psycopg.connect(url, autocommit=True))

    def memory_mb(self) -> dict[str, int | None]:
        return {"peak": memory_mb(self._pid, "VmHWM"), "now": memory_mb(self._pid, "VmRSS")}

    def _client(self, token: str) -> Client:
        return self._stack.enter_context(closing(Client(self._port, token)))


@contextmanager
def serving(database_url: str | None = None) -> Iterator[Server]:
    """By default on SQLite, in the temporary folder. Set TMPDIR if that is not on a real disk."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="halfspace-bench-")))
        token, log = secrets.token_hex(16), folder / "server.log"
        environment = {k: v for k, v in os.environ.items() if not k.startswith(PREFIX)}
        environment[f"{PREFIX}ADMIN_TOKEN"] = token
        environment[f"{PREFIX}STATE_DIR"] = f"{folder}/state"
        environment[f"{PREFIX}DATABASE_URL"] = database_url or f"sqlite:///{folder}/halfspace.db"
        process = subprocess.Popen(
            [sys.executable, "-c", "from app.cli.main import main; main()", *_SERVE],
            env=environment,
            stdout=stack.enter_context(log.open("w")),
            stderr=subprocess.STDOUT,
        )
        stack.callback(_stop, process)

        def announced() -> list[int] | None:
            if process.poll() is not None:
                raise RuntimeError(f"the server stopped:\n{log.read_text()[-2000:]}")
            found = re.findall(r"(?:http|postgresql)://127\.0\.0\.1:(\d+)[\s/]", log.read_text())
            return list(map(int, found[:2])) if len(found) >= 2 else None

        port, pg_port = _eventually(announced)
        stack.enter_context(closing(Client(port, token))).send("GET", "/readyz")
        yield Server(process.pid, port, pg_port, token, stack)


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        process.wait(30)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def _eventually(check: Callable[[], T | None]) -> T:
    deadline = time.monotonic() + _PATIENCE
    while not (result := check()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"the server was not ready within {_PATIENCE} s")
        time.sleep(0.1)
    return result
