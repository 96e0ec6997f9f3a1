"""python -m tests.faults.memory: a server's memory as answers and datasets pile up (Linux).

It is a measurement, not a test. It needs 2 GB in the temporary folder.
"""

import os
import re
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from tests.app.harness import ADMIN_TOKEN, DATASET, ROWS, Server, csv, distinct

ANSWERS, DATASETS, CACHE_BYTES = 3_000_000, 300, 128 << 20
_COPIED = ("definitions", "memberships", "private_parts", "survey_rounds", "checkpoints", "ledger")
_NUMBERS = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ?)"


class Served(Server):
    def __init__(self, process):
        self.url, self._clients = re.search(r"http://\S+", process.stdout.readline())[0], []
        self.admin, self._status = self.client(ADMIN_TOKEN), Path(f"/proc/{process.pid}/status")

    def report(self, moment):
        found = dict(re.findall(r"(VmRSS|VmHWM):\s*(\d+)", self._status.read_text()))
        now, peak = (int(found[name]) >> 10 for name in ("VmRSS", "VmHWM"))
        print(f"| {moment} | {now} MiB | {peak} MiB |", flush=True)

    def use(self, start):
        self.admin.batch(distinct(60, start) + distinct(60))
        for route in ("history?limit=1000", "history?limit=1000&order=desc", "ledger", "spending"):
            self.admin.ok("GET", f"{DATASET}/{route}")


def add_answers(database, count):
    with database:
        database.execute(
            f"{_NUMBERS} INSERT INTO answers SELECT 1, randomblob(16), 0, 'easy', i, 0, i FROM n",
            [count],
        )
        last = "SELECT number, time, size, query, reply FROM history ORDER BY number DESC LIMIT 1"
        database.execute(
            f"{_NUMBERS} INSERT INTO history (dataset_id, number, time, size, query, reply)"
            " SELECT 1, ? + i, ?, ?, ?, ? FROM n",
            [count, *database.execute(last).fetchone()],
        )
        database.execute(
            "UPDATE datasets SET answered = answered + :n, history_lines = history_lines + :n",
            {"n": count},
        )


def copy_dataset(database, number):
    name = f"'copy{number}'"
    changed = {"id": number, "dataset_id": number, "name": name, "live_name": name, "halfspaces": 0}
    with database:
        for table in ("datasets", *_COPIED):
            columns = [row[1] for row in database.execute(f"PRAGMA table_info({table})")]
            values = ", ".join(str(changed.get(column, f'"{column}"')) for column in columns)
            database.execute(
                f"INSERT INTO {table} SELECT {values} FROM {table} WHERE {columns[0]} = 1"
            )
    return f"/v1/datasets/copy{number}"


def measure(server, database):
    server.load(content=csv(ROWS * 20))
    server.use(0)
    server.report("1 dataset, 60 answers")
    add_answers(database, ANSWERS)
    server.use(60)
    server.report(f"1 dataset, {ANSWERS:,} more answers")
    for number in range(2, DATASETS + 1):
        server.admin.ask("age = 3", path=copy_dataset(database, number))
        if number % 100 == 0:
            server.admin.ok("GET", "/v1/datasets")
            server.report(f"{number} datasets")


def main():
    with tempfile.TemporaryDirectory() as folder:
        settings = {
            "HALFSPACE_DATABASE_URL": f"sqlite:///{folder}/halfspace.db",
            "HALFSPACE_STATE_DIR": folder,
            "HALFSPACE_ADMIN_TOKEN": ADMIN_TOKEN,
            "HALFSPACE_CACHE_BYTES": str(CACHE_BYTES),
            "HALFSPACE_LOG_LEVEL": "warning",
        }
        command = [
            sys.executable,
            "-c",
            "from app.cli.main import main; main()",
            "serve",
            "--port=0",
        ]
        options = {"env": os.environ | settings, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen(command, **options) as process:
            try:
                server = Served(process)
                with closing(sqlite3.connect(f"{folder}/halfspace.db", timeout=60)) as database:
                    database.execute(f"PRAGMA cache_size = -{1 << 20}")
                    measure(server, database)
            finally:
                process.terminate()


if __name__ == "__main__":
    main()
