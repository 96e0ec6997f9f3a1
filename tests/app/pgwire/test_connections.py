"""Start-up, TLS, limits, and messages that no driver would send."""

import logging
import os
import random
import shutil
import subprocess
from contextlib import ExitStack, closing, suppress

import psycopg
import pytest
import sqlalchemy as sa
from pygwire import messages as m

from app.pgwire import listener, stream
from app.settings import Settings, SettingsError
from tests.app.conftest import only_sqlite
from tests.app.databases import scratch_database
from tests.app.harness import ADMIN_TOKEN, code
from tests.app.pgwire.support import BY_SEX, Wire, connect, errors, refusal, require

ROWS = "SELECT x::bigint AS x FROM (VALUES (1), (2), (3)) AS t(x) WHERE x >= $1::bigint ORDER BY 1"
PREPARE, BIND = m.Parse("s", ROWS), m.Bind("p", "s", [], [b"1"], [1])
FLOWS = {
    "several statements": [m.Query("SELECT 'a' AS a; SHOW server_encoding;;")],
    "none": [m.Query(" -- nothing"), m.Parse(), m.Bind(), m.Describe("P"), m.Execute(), m.Sync()],
    "an error midway": [m.Query("SELECT 'a' AS a; SHOW nothing; SELECT 'b'")],
    "described": [PREPARE, m.Describe("S", "s"), BIND, m.Describe("P", "p"), m.Sync()],
    "in parts": [PREPARE, BIND, m.Describe("P", "p"), *[m.Execute("p", 2)] * 3, m.Sync()],
    "skipping": [m.Bind("", "none"), PREPARE, m.Sync(), PREPARE, PREPARE, m.Sync()],
    "closed": [PREPARE, m.Close("S", "s"), m.Close("P", "none"), BIND, m.Sync()],
    "a portal ends": [PREPARE, BIND, m.Sync(), m.Execute("p"), m.Sync()],
    "a transaction": [
        *(m.Query("BEGIN"), PREPARE, BIND, m.Execute("p", 1), m.Sync()),
        *(m.Execute("p"), m.Sync(), m.Query("SET application_name = 'x'; COMMIT")),
    ],
    "a cursor": [
        m.Query(f"BEGIN; DECLARE c CURSOR FOR {ROWS.replace('$1', '1')}; FETCH 2 IN c"),
        m.Query("FETCH ALL FROM c; CLOSE c; ROLLBACK"),
    ],
}


@pytest.mark.parametrize("flow", FLOWS)
def test_messages_are_those_of_postgresql(shared, flow, tmp_path):
    def transcript(*login, **parameters):
        with Wire.logged_in(*login, **parameters) as wire:
            wire.send(*FLOWS[flow])
            turns = [wire.until_ready() for x in FLOWS[flow] if isinstance(x, m.Query | m.Sync)]
        return [errors([x])[0] if x[0] == "E" else x for turn in turns for x in turn]

    with scratch_database("postgresql", tmp_path) as url:
        real = sa.make_url(url)
        login = {"host": real.host, "user": real.username, "database": real.database}
        expected = transcript(real.port or 5432, real.password or "", **login)
    assert transcript(shared.pg_port, ADMIN_TOKEN) == expected


def test_a_wrong_token_is_refused(shared):
    with pytest.raises(psycopg.OperationalError, match="the password must be your token"):
        connect(shared.pg_port, "wrong")


def test_a_newer_client_is_told_the_version(shared):
    with closing(Wire(shared.pg_port)) as wire:
        wire.send(m.StartupMessage({"user": "a", "_pq_.new": "1"}, 3 << 16 | 9999))
        assert wire.read() == ("v", m.NegotiateProtocolVersion(3 << 16, ["_pq_.new"]).encode())
        assert wire.read()[0] == "R"


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    require(shutil.which("openssl"), "openssl")
    folder = tmp_path_factory.mktemp("tls")
    command = """openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=test
        -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"""
    subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    return {"pg_tls_cert": folder / "cert.pem", "pg_tls_key": folder / "key.pem"}


@only_sqlite
def test_beyond_loopback_a_token_needs_tls_or_a_proxy(start_server, certificate, monkeypatch):
    remote = stream.ip_address("192.0.2.1")  # what the server takes each client's address for
    monkeypatch.setattr(stream, "ip_address", lambda _: remote)
    port = start_server(**certificate).pg_port
    verified = {"sslmode": "verify-full", "sslrootcert": certificate["pg_tls_cert"]}
    with connect(port, ADMIN_TOKEN, **verified) as db:
        assert db.pgconn.ssl_in_use and db.execute("SELECT 1").fetchone() == (1,)
    with closing(Wire(port)) as wire:
        (only,) = wire.exchange(m.StartupMessage({"user": "ana"}))  # it is asked for no password
        assert errors([only]) == [("FATAL", "28000")]
    with closing(Wire(port)) as wire:
        smuggled = wire.exchange(m.SSLRequest(), m.StartupMessage({"user": "ana"}))
        assert errors(smuggled) == [("FATAL", "08P01")]
    connect(start_server(pg_tls_proxy=True).pg_port, ADMIN_TOKEN).close()


def test_a_bad_certificate_names_its_settings(certificate):
    for half in ({"pg_tls_cert": os.devnull}, {"pg_tls_key": certificate["pg_tls_key"]}):
        with pytest.raises(SettingsError, match="HALFSPACE_PG_TLS_CERT"):
            Settings(**half).pg_tls()


@only_sqlite
def test_both_ways_in_draw_on_one_rate(start_server):
    server = start_server(requests_per_second=0.001)
    with connect(server.pg_port, ADMIN_TOKEN) as db:
        assert refusal(db, "SELECT 1").message_detail == "rate_limited"
    assert code(server.admin.get("/v1/datasets")) == (429, "rate_limited")


@only_sqlite
def test_connections_are_capped_and_are_told_of_a_stop(start_server, monkeypatch):
    monkeypatch.setattr(listener, "_MOST_LOGGING_IN", 2)
    server = start_server(pg_connections=1)
    with ExitStack() as stack:
        silent = [stack.enter_context(closing(Wire(server.pg_port))) for _ in range(3)]
        assert silent[0].read() is None
        first = stack.enter_context(Wire.logged_in(server.pg_port, ADMIN_TOKEN))
        with Wire.logged_in(server.pg_port, ADMIN_TOKEN) as second:
            assert errors(second.greeting) == [("FATAL", "53300")]
        connect(server.pg_port, server.analyst(path=None).token).close()
        server.stop()
        assert errors(first.until_ready()) == [("FATAL", "57P01")]


def test_a_session_holds_only_so_much(shared, ana):
    with Wire.logged_in(shared.pg_port, ana.token) as wire:
        named = [m.Parse(f"{number}".ljust(1 << 20), "SELECT 1") for number in range(17)]
        assert errors(wire.exchange(*named, m.Sync())) == [("ERROR", "54000")]
        assert not errors(
            wire.exchange(m.Query("DEALLOCATE ALL")) + wire.exchange(named[0], m.Sync())
        )


@pytest.mark.parametrize(
    "sent",
    [b"Q\x7f\xff\xff\xff", b"Q\0\0\0\0", b"Q\0\0\0\6\xff\0", b"D\0\0\0\4", b"?", m.Describe("X")],
)
def test_a_malformed_message_closes_only_its_connection(shared, db, ana, sent):
    with Wire.logged_in(shared.pg_port, ana.token) as wire:
        assert errors(wire.exchange(sent)) == [("FATAL", "08P01")]
        assert wire.read() is None
    assert db.execute("SELECT 1").fetchone() == (1,)


def test_a_stale_description_is_refused_before_the_statement_runs(shared, ana):
    with Wire.logged_in(shared.pg_port, ana.token) as wire:
        wire.exchange(m.Parse("s", BY_SEX), m.Describe("S", "s"), m.Sync())
        wire.exchange(m.Query("SET halfspace.margins = on"))
        assert errors(wire.exchange(m.Bind("", "s"), m.Execute(), m.Sync())) == [("ERROR", "0A000")]
    assert ana.lines("history") == []


def test_damaged_messages_are_refused_without_a_failure(shared, ana, caplog):
    rng = random.Random(0)
    array = bytes.fromhex("00000001 00000000 00000017 00000001 00000001 00000004 00000005")
    values = [array, bytes.fromhex("0001 0000 0000 0000 0007"), bytes(4), b'{a,"b"}']
    whole = [
        m.StartupMessage({"user": "a", "options": "-c halfspace.margins='on'"}),
        m.PasswordMessage(ana.token),
        m.Query("SET LOCAL statement_timeout TO '9s'; DECLARE c CURSOR FOR SHOW x; CLOSE c"),
        m.Parse("s", "SHOW ALL", [1007, 1700, 1082, 1009]),
        m.Bind("p", "s", [1, 1, 1, 0], values, [1]),
        *(m.Describe("P", "p"), m.Execute("p", 1), m.Close("S", "s"), m.Sync(), m.Terminate()),
    ]

    outcomes = set()
    for _ in range(250):
        data = bytearray(b"".join(message.to_wire() for message in whole))
        for _ in range(rng.randint(1, 2)):
            data[rng.randrange(len(data))] = rng.choice([0, 1, 255, rng.randrange(256)])
        # A damaged length leaves the server waiting for more.
        with closing(Wire(shared.pg_port)) as wire, suppress(TimeoutError):
            wire.send(bytes(data))
            wire.socket.settimeout(0.1)
            outcomes.update(state for _, state in errors(iter(wire.read, None)))
    assert {"08P01", "22P02", "28P01"} <= outcomes and "XX000" not in outcomes
    assert not [record for record in caplog.records if record.levelno >= logging.ERROR]
