"""Server processes on one database, and a record of all that their clients were told."""

import itertools
import json
import os
import re
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import sqlalchemy as sa

from tests.app import harness
from tests.app.harness import ADMIN_TOKEN, DATASET, eventually


class ForkServer:
    def __init__(self):
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("HALFSPACE_")}
        self._process = subprocess.Popen(
            [sys.executable, "-m", "tests.faults.fork_server"],
            cwd=Path(__file__).parents[2],
            env=inherited | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def ask(self, request):
        print(json.dumps(request), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())

    def close(self):
        self._process.communicate()


class Process(harness.Server):
    """The harness's server, but in a process of its own."""

    def __init__(self, cluster, workers, environment):
        self._fork_server, self._clients = cluster.fork_server, []
        self._output = cluster.folder / f"server-{len(cluster.servers)}"
        request = {"shared": str(cluster.folder), "output": str(self._output)}
        self.pid = self._fork_server.ask(request | {"environment": environment, "workers": workers})

    def connect(self):
        def announced():
            assert self.exit_code() is None, self.written(".log")
            return re.search(r"(http://\S+)\n", self.written(".out"))

        self.url = eventually(announced)[1]
        self.admin = self.client(ADMIN_TOKEN)
        return self

    def written(self, suffix):
        path = self._output.with_suffix(suffix)
        return path.read_text() if path.exists() else ""

    def logged(self, event):
        lines = self.written(".log").split("\n")[:-1]
        return [json.loads(line) for line in lines if f'"event": "{event}"' in line]

    def exit_code(self):
        return self._fork_server.ask(self.pid)

    def wait(self):
        eventually(lambda: self.exit_code() is not None)
        return self.exit_code()

    def freeze(self):
        """Until one thread has taken the signal the others run on, so wait for all to stop."""

        def stopped(thread):
            with suppress(FileNotFoundError, ProcessLookupError):
                return (thread / "stat").read_text().rpartition(") ")[2][0] == "T"

        os.kill(self.pid, signal.SIGSTOP)
        eventually(lambda: all(map(stopped, Path(f"/proc/{self.pid}/task").iterdir())))

    def stop(self):
        """kill -9, of its workers too."""
        if self.exit_code() is None:
            os.killpg(self.pid, signal.SIGKILL)
        self.wait()

    def close(self):
        self.stop()
        for client in self._clients:
            client.close()


class Cluster:
    def __init__(self, fork_server, database_url, folder):
        self.fork_server, self.database_url, self.folder = fork_server, database_url, folder
        self.servers, self.received, self.statuses = [], [], set()
        self.engine = sa.create_engine(database_url)
        self._masks = itertools.count(1)

    def close(self):
        for server in self.servers:
            server.close()
        self.engine.dispose()

    def launch(self, workers=1, **settings):
        settings = {"database_url": self.database_url, "admin_token": ADMIN_TOKEN, **settings}
        settings = {"state_dir": harness.state_dir(self.database_url), **settings}
        environment = {f"HALFSPACE_{name.upper()}": str(value) for name, value in settings.items()}
        self.servers.append(Process(self, workers, environment))
        return self.servers[-1]

    def start(self, workers=1, **settings):
        return self.launch(workers, **settings).connect()

    def steer(self, name, value):
        """Write one of the files that `probes` reads."""
        draft = self.folder / "draft"
        draft.write_text(json.dumps(value))
        draft.rename(self.folder / name)

    @contextmanager
    def holding(self, point):
        """Yields a function that waits for servers to be held there, and gives their pids."""
        before, flag = len(self.journal("held", point=point)), self.folder / f"hold-{point}"

        def held(count=1):
            eventually(lambda: len(self.journal("held", point=point)) >= before + count)
            return [line["pid"] for line in self.journal("held", point=point)[before:]]

        flag.touch()
        try:
            yield held
        finally:
            flag.unlink()

    def journal(self, event, **wanted):
        path = self.folder / "journal"
        lines = path.read_text().split("\n")[:-1] if path.exists() else []
        notes = (json.loads(line) for line in lines if line.startswith(f'{{"event": "{event}"'))
        return [note for note in notes if wanted.items() <= note.items()]

    def execute(self, *statements):
        with self.engine.begin() as connection:
            for statement in statements:
                connection.exec_driver_sql(statement)

    def refuse_commits(self, table):
        """Fail each transaction that adds to `table`: at its COMMIT, where triggers can wait."""
        event = f"TRIGGER refuse AFTER INSERT ON {table}"
        if self.engine.name == "sqlite":
            self.execute(f"CREATE {event} BEGIN SELECT RAISE(ABORT, 'refused'); END")
        else:
            self.execute(
                "CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql"
                " AS 'BEGIN RAISE disk_full; END'",
                f"CREATE CONSTRAINT {event} INITIALLY DEFERRED"
                " FOR EACH ROW EXECUTE FUNCTION refuse()",
            )

    def allow_commits(self):
        sqlite = self.engine.name == "sqlite"
        self.execute("DROP TRIGGER refuse" if sqlite else "DROP FUNCTION refuse CASCADE")

    def fresh(self):
        """A condition that has not been asked."""
        mask = next(self._masks)
        ages = ", ".join(str(age) for age in range(19) if mask >> age & 1)
        return f"sex = 'M' AND age IN ({ages})"

    def ask(self, client, where=None, path=DATASET, **fields):
        """The response, or None if the connection broke. An answer is remembered."""
        query = {"where": where or self.fresh(), **fields}
        with suppress(httpx.TransportError):
            response = client.query(path=path, **query)
            self.statuses.add(response.status_code)
            if response.is_success:
                self.received.append((path.rpartition("/")[2], query, response.json()))
            return response

    @contextmanager
    def load(self, clients):
        """Each client asks without a break. Yields a function that waits for more answers."""
        stop = threading.Event()

        def keep_asking(client):
            for turn in itertools.count(1):
                response = self.ask(client, **({} if turn % 5 else {"tolerance": 4000}))
                if stop.wait(0 if response is not None and response.is_success else 0.05):
                    return

        def more(count):
            wanted = len(self.received) + count
            eventually(lambda: len(self.received) >= wanted)

        with ThreadPoolExecutor(len(clients)) as pool:
            running = [pool.submit(keep_asking, client) for client in clients]
            try:
                yield more
            finally:
                stop.set()
        for client in running:
            client.result()
