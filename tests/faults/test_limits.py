"""Each limit refuses far too much, in a process that the kernel caps in memory and CPU time."""

import gzip
import json
import os
import re
import resource
from pathlib import Path

import pytest

from tests.app.harness import DATASET, POLICY, code, csv
from tests.faults.invariants import check

MIB = 1 << 20
SPARE_BYTES, SECONDS_EACH = 160 * MIB, 3


def cap(pid):
    """From now on, the process dies or fails if it takes more than a little of either."""
    data = int(re.search(r"VmData:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) << 10
    ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    seconds = sum(map(int, ticks)) // os.sysconf("SC_CLK_TCK") + 1
    for limit, value in (
        (resource.RLIMIT_DATA, data + SPARE_BYTES),
        (resource.RLIMIT_CPU, seconds + SECONDS_EACH),
    ):
        resource.prlimit(pid, limit, (value, resource.prlimit(pid, limit)[1]))


def endless(head, block, mebibytes):
    """A body whose length is not declared."""
    yield head
    yield from [block * (MIB // len(block))] * mebibytes


def declaring(*columns):
    body = {"name": "new", "schema": {"columns": columns}, "policy": POLICY}
    return "POST", "/v1/datasets", json.dumps(body)


def numbers(name, values):
    return {"name": name, "type": "integer", "min": 1, "max": values}


def asking(path=DATASET, route="queries", **body):
    return "POST", f"{path}/{route}", json.dumps(body)


def too_much(wide, empty):
    """The request, its code, and words of the refusal."""
    upload, query = ("PUT", f"{empty}/data"), ("POST", f"{DATASET}/queries")
    header, line = csv([]), b"1,F,Ayr\n"
    bomb = gzip.compress(header) + gzip.compress(line * (MIB // 8)) * 4000
    listed = {"name": "a", "type": "category", "values": list(map(str, range(250_000)))}
    groups = [{"group_by": ["a"], "unchecked": True}] * 10_000
    return [
        ((*upload, endless(header, line, 400)), "file_too_large", "33,554,432 bytes"),
        ((*upload, bomb), "file_too_large", "67,108,864"),
        ((*upload, b"age," * 5_000_000 + b"\n"), "file_too_large", "1,048,576"),
        ((*query, endless(b"{", b" ", 400)), "body_too_large", "8,388,608 bytes"),
        ((*query, b"[" + b"[]," * 2_500_000 + b"0]"), "invalid_request", "300,000 values"),
        ((*query, b"[" * 200_000), "invalid_request", "recursion limit"),
        (
            declaring(*(numbers(f"c{n}", 50_000) for n in range(50_000))),
            "invalid_request",
            "most 200",
        ),
        (declaring(*(numbers(f"c{n}", 50_000) for n in range(200))), "invalid_request", "200,000"),
        (declaring(numbers("a", 10**15)), "invalid_request", "50,000"),
        (declaring(listed), "invalid_request", "50000"),
        (asking(where="age = 1 OR " * 700_000 + "TRUE"), "query_too_large", "250,000"),
        (asking(where="(" * 45_000 + "TRUE" + ")" * 45_000), "query_too_large", "64"),
        (asking(where="NOT " * 60_000 + "TRUE"), "query_too_large", "64"),
        (asking(wide, group_by=["a", "b", "c"]), "query_too_large", "10,000"),
        (asking(route="batches", queries=[{}] * 290_000), "batch_too_large", "10,000"),
        (asking(wide, "batches", queries=groups), "batch_too_large", "100,000"),
    ]


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_each_limit_refuses_within_a_cap_on_memory_and_time(cluster):
    server = cluster.start(max_upload_bytes=32 * MIB, max_unpacked_bytes=64 * MIB)
    server.load()
    schema = {"columns": [numbers(name, 2000) for name in "abc"]}
    wide = server.load("wide", csv([(1, 1, 1)] * 16_000, "a,b,c"), schema, mechanism="gaussian")
    for (method, path, body), expected, words in too_much(wide, server.declare("empty")):
        cap(server.pid)
        response = server.admin.request(method, path, content=body)
        assert code(response)[1] == expected and words in response.text, response.text[:500]
    check(cluster, server)


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_the_cap_on_memory_bites_when_a_limit_is_lifted(cluster):
    server = cluster.start(max_body_bytes=1 << 40)
    server.admin.ok("GET", "/v1/me")
    cap(server.pid)
    # It fits once but not twice, so the fault comes in our code and not in the HTTP parser.
    response = server.admin.post("/v1/plans", content=endless(b"{", b" ", 100))
    assert code(response) == (500, "internal_error")
    assert "MemoryError" in server.written(".log")
