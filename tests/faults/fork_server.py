"""A process that imports everything once, and forks a real `halfspace serve` on each request.

It reads a line of JSON and answers with one. When its input ends, it kills what it started.
"""

import functools
import gc
import json
import multiprocessing
import os
import signal
import sys
import traceback
from contextlib import suppress
from pathlib import Path

import pandas  # noqa: F401 (Arrow imports it at the first upload)
import uvicorn._subprocess

import app.storage.postgres  # noqa: F401
from app import server
from app.schema import Schema
from app.service.datasets import uploads
from mechanism.policy import Policy
from mechanism.warmup import compile_kernels
from tests.app import harness
from tests.app.harness import POLICY, ROWS, SCHEMA
from tests.faults import probes


def serve(shared, output, environment, workers):
    os.setsid()  # so that its workers can be killed with it
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    for descriptor, suffix in ((1, ".out"), (2, ".log")):
        os.dup2(os.open(output + suffix, os.O_WRONLY | os.O_CREAT | os.O_APPEND), descriptor)
    os.environ.update(environment)
    probes.install(Path(shared))
    server.serve("127.0.0.1", 0, workers, pg_port=0)


def fork(request):
    if pid := os.fork():
        return pid
    try:
        serve(**request)
        os._exit(0)
    except BaseException:
        traceback.print_exc()
        os._exit(1)


def economise():
    """Do once what each server would do again, and keep the fits small."""
    harness.RECORDS = 2000
    compile_kernels()
    uploads.make_plan = functools.cache(uploads.make_plan)
    uploads.make_plan(len(ROWS), Policy(**POLICY), Schema.model_validate(SCHEMA).domain)
    fork_workers()
    gc.freeze()


def fork_workers():
    """Forked workers inherit the probes."""
    uvicorn._subprocess.spawn = multiprocessing.get_context("fork")


def main():
    economise()
    exits = {}
    try:
        for request in map(json.loads, iter(sys.stdin.readline, "")):
            if isinstance(request, dict):
                reply = fork(request)
                exits[reply] = None
            else:
                if exits[request] is None and (ended := os.waitpid(request, os.WNOHANG))[0]:
                    exits[request] = os.waitstatus_to_exitcode(ended[1])
                reply = exits[request]
            print(json.dumps(reply), flush=True)
    finally:
        for pid in (pid for pid, code in exits.items() if code is None):
            with suppress(ProcessLookupError):
                os.killpg(pid, signal.SIGKILL)
            os.waitpid(pid, 0)


if __name__ == "__main__":
    main()
