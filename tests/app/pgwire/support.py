"""Clients of the PostgreSQL port: psycopg, and one that sends single messages."""

import os
import socket
from contextlib import closing

import psycopg
import pytest
from pygwire import messages as m

from tests.app.harness import csv

VISITS = {
    "description": "One row for each visit",
    "columns": [
        {"name": "Ward", "type": "category", "values": ["A_1", "AB1"], "description": "Where"},
        {"name": "urgent", "type": "boolean"},
        {"name": "day", "type": "date", "min": "2020-01-01", "max": "2020-01-03"},
        {"name": "hour", "type": "time", "minutes": 720},
        {"name": "fee", "type": "number", "edges": [0, 10, 20], "nullable": True},
    ],
}
BY_SEX = "SELECT sex, COUNT(*) AS n, AVG(age) AS age FROM people GROUP BY sex"


def load_visits(server, name="visits_2020"):
    rows = [("A_1", "true", "2020-01-02", "09:00", 5), ("AB1", "false", "2020-01-03", "13:00", 15)]
    content = csv(rows * 4000, "Ward,urgent,day,hour,fee")
    return server.load(name, content, VISITS, mechanism="gaussian")


def connect(port, token, **options):
    options = {"autocommit": True, "dbname": "halfspace", "user": "ana", **options}
    return psycopg.connect(host="127.0.0.1", port=port, password=token, **options)


def refusal(connection, sql, *parameters):
    with pytest.raises(psycopg.Error) as caught:
        connection.execute(sql, parameters or None)
    return caught.value.diag


def require(found, what):
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not installed")


class Wire:
    def __init__(self, port, host="127.0.0.1"):
        self.socket = socket.create_connection((host, port), timeout=30)
        self._file = self.socket.makefile("rb")

    @classmethod
    def logged_in(cls, port, token, host="127.0.0.1", **parameters):
        wire = cls(port, host)
        wire.send(m.StartupMessage({"user": "ana", **parameters}))
        if wire.read()[1] != bytes(4):
            wire.send(m.PasswordMessage(token))
        wire.greeting = wire.until_ready()
        return closing(wire)

    def send(self, *sent):
        self.socket.sendall(b"".join(x if isinstance(x, bytes) else x.to_wire() for x in sent))

    def read(self):
        """A message's letter and body, or None once the connection is closed."""
        try:
            head = self._file.read(5)
        except ConnectionResetError:
            return None
        return (head[:1].decode(), self._file.read(int.from_bytes(head[1:]) - 4)) if head else None

    def until_ready(self):
        found = []
        while (not found or found[-1][0] != "Z") and (message := self.read()):
            found.append(message)
        return found

    def exchange(self, *sent):
        self.send(*sent)
        return self.until_ready()

    def close(self):
        self._file.close()
        self.socket.close()


def errors(received):
    """The severity and SQLSTATE of each."""
    found = (m.ErrorResponse.decode(memoryview(body)) for letter, body in received if letter == "E")
    return [(error.severity, error.code) for error in found]
