"""A PgBouncer of the test's own, on loopback, in front of its scratch schema."""

import os
import shutil
import socket
import subprocess
from contextlib import contextmanager

import psycopg
import pytest
import sqlalchemy as sa

from tests.app.harness import eventually

# The usual reset, DISCARD ALL, would take a session out of the scratch schema.
_CONFIGURATION = """
[databases]
pooled = {target} connect_query='SET search_path = {schema}'
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = any
admin_users = pgbouncer
server_reset_query = DEALLOCATE ALL; SELECT pg_advisory_unlock_all()
"""


class PgBouncer:
    def __init__(self, port):
        self.port = port
        self.url = f"postgresql://halfspace@127.0.0.1:{port}/pooled"

    def listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def command(self, text):
        console = f"postgresql://pgbouncer@127.0.0.1:{self.port}/pgbouncer"
        with psycopg.connect(console, autocommit=True) as connection:
            connection.execute(text)


@contextmanager
def pgbouncer(database_url, folder, **settings):
    program = shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("pgbouncer is not installed")
    url = sa.make_url(database_url)
    target = url.translate_connect_args(username="user", database="dbname")
    with socket.create_server(("127.0.0.1", 0)) as free:
        pooler = PgBouncer(free.getsockname()[1])
    text = _CONFIGURATION.format(
        target=" ".join(f"{name}={value}" for name, value in target.items()),
        schema=url.query["options"].rpartition("=")[2],
        port=pooler.port,
    )
    path, log = folder / "pgbouncer.ini", folder / "pgbouncer.log"
    path.write_text(text + "".join(f"{name} = {value}\n" for name, value in settings.items()))
    user = ["--user", "nobody"] if os.geteuid() == 0 else []  # it will not run as root
    with log.open("w") as out, subprocess.Popen([program, *user, path], stderr=out) as process:
        try:
            eventually(lambda: process.poll() is not None or pooler.listens())
            assert process.poll() is None, log.read_text()
            yield pooler
        finally:
            process.kill()
