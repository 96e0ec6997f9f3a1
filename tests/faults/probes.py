"""What the tests put inside a server process. They steer it through files in a shared folder.

    journal       a line for each read of the table, and each round of a survey drawn or put to use
    hard          the chance that a verdict is hard; without this file, none is
    note-waits    the journal also has a line for each request that joins a dataset's queue
    hold-POINT    servers wait at that point while the file exists
    trap-PHASE    the next server to enter the phase kills itself at that step of it;
                  trap-PHASE-PID is for that process alone
    spare-PHASE   so many runs of the phase pass before its trap is sprung
    last-flip     a server kills itself at its flip of this number
    fatal         the id of a dataset whose fit kills its process

The server's own code runs unchanged between these points.
"""

import itertools
import json
import os
import random
import signal
import sys
import time
from contextlib import suppress
from functools import wraps

from app import server
from app.api import application
from app.service.background import Background
from app.service.budget import group_commit, queue, revising
from app.service.budget.survey import Surveyor
from app.service.budget.transaction import Transaction
from app.service.datasets import admission, uploads
from app.storage import private_rows
from app.worker.modeller import Modeller
from app.worker.preparation import Preparation
from mechanism import predicates
from mechanism.privacy import loop
from mechanism.privacy.noise import SecureNoise

_SERVER = ("app.service", "app.storage", "app.worker")
# The functions that make up each phase, in order, and the modules whose lines are its steps.
PHASES = {
    "upload": ([(uploads, "_read"), (uploads, "_store")], _SERVER),
    "survey": ([(Surveyor, "_prepare")], (*_SERVER, "mechanism.privacy.survey")),
    "query": ([(queue._Queue, "_run")], (*_SERVER, "mechanism.privacy.loop")),
    "walk": (
        [(Modeller, "_catch_up")],
        (*_SERVER, "mechanism.model.polytope", "mechanism.model.walk"),
    ),
}
SUMS = {
    name: ([(group_commit, before), (Transaction, read), (Transaction, "commit")], _SERVER)
    for name, before, read in [
        ("first-sum", "reserve", "buy_sum"),
        ("second-sum", "redeem", "buy_prepaid_sum"),
    ]
}
_TRAPS = PHASES | SUMS | {"revision": ([(revising, "swap")], _SERVER)}


class Probes:
    def __init__(self, folder):
        self._folder = folder
        self._journal = os.open(folder / "journal", os.O_WRONLY | os.O_CREAT | os.O_APPEND)

    def note(self, event, **fields):
        line = json.dumps({"event": event, "pid": os.getpid(), **fields})
        os.write(self._journal, line.encode() + b"\n")

    def value(self, name):
        with suppress(FileNotFoundError):
            return json.loads((self._folder / name).read_text())

    def claim(self, name):
        """The file's value, for one process only."""
        with suppress(FileNotFoundError):
            return self.value((self._folder / name).rename(self._folder / f"{name}.taken").name)

    def spare(self, phase):
        """Whether this run of the phase is one of those to let pass."""
        if left := self.value(f"spare-{phase}"):
            (self._folder / f"spare-{phase}").write_text(str(left - 1))
        return bool(left)

    def hold(self, point):
        if (flag := self._folder / f"hold-{point}").exists():
            self.note("held", point=point)
            while flag.exists():
                time.sleep(0.01)

    def die(self, **fields):
        self.note("killed", **fields)
        os.kill(os.getpid(), signal.SIGKILL)


class Trap:
    """Counts the distinct lines that a phase runs, so that a loop weighs no more than a commit.

    With a negative `step` it kills nobody, and reports how many steps there were.
    """

    def __init__(self, probes, phase, step):
        self._probes, self._phase, self._step = probes, phase, step
        self._modules, self._seen = _TRAPS[phase][1], set()

    def trace(self, frame, event, _argument):
        module = frame.f_globals.get("__name__", "")
        if not module.startswith(self._modules):
            return None
        if event == "line":
            self._seen.add((module, frame.f_lineno))
            if len(self._seen) == self._step:
                self._probes.die(phase=self._phase, place=f"{module}.{frame.f_code.co_name}")
        return self.trace

    def end(self):
        if self._step > 0:
            self._probes.die(phase=self._phase, place="the end")
        self._probes.note("measured", phase=self._phase, steps=len(self._seen))


def around(owner, name):
    """Replace a function with the decorated one, which is given the original first."""

    def replace(wrapper):
        original = getattr(owner, name)
        setattr(owner, name, wraps(original)(lambda *a, **k: wrapper(original, *a, **k)))

    return replace


def install(folder):
    probes, flips = Probes(folder), itertools.count(1)

    class Noise(SecureNoise):
        def bits(self):
            probes.hold("flip")
            if next(flips) == probes.value("last-flip"):
                probes.die(phase="query", place="a flip")
            return 0 if random.random() < (probes.value("hard") or 0) else 2**64 - 1

    application.SecureNoise = Noise

    @around(server, "open_database")
    def _(open_database, url):
        probes.hold("open")
        return open_database(url)

    @around(Transaction, "decide")
    def _(decide, transaction, *rest):
        decided = decide(transaction, *rest)
        given = [[key.hex(), answer.kind, answer.count] for key, answer in decided.items()]
        note_read(transaction, 0, given)
        return decided

    @around(Transaction, "buy")
    def _(buy, transaction, tabulation, tolerance, *rest):
        table = buy(transaction, tabulation, tolerance, *rest)
        count = min(max(table.counts[0], 0), transaction.plan.rows)
        note_read(
            transaction, tolerance, [[predicates.key(tabulation.where).hex(), "direct", count]]
        )
        return table

    @around(loop, "buy_sum")
    def _(buy_sum, *given):
        released = buy_sum(*given)
        probes.note("sum", price=given[-1], totals=released.totals)
        return released

    @around(Transaction, "sweep")
    def _(sweep, transaction, *rest):
        swept = sweep(transaction, *rest)
        probes.note("swept", dataset=transaction._state.id, hard=swept.answer is not None)
        return swept

    def note_read(transaction, tolerance, given):
        """A transaction is known by the version of the state that holds its reservation."""
        state = transaction._state
        probes.note(
            "read", dataset=state.id, transaction=state.version, tolerance=tolerance, answers=given
        )

    @around(queue._Queue, "join")
    def _(join, *given):
        if probes.value("note-waits"):
            probes.note("waiting")
        return join(*given)

    @around(private_rows, "store_rows")
    def _(store_rows, *given):
        store_rows(*given)
        probes.hold("stored")

    @around(admission, "admit")
    def _(admit, *given):
        after = admit(*given)
        probes.hold("admitted")
        return after

    @around(loop, "survey")
    def _(survey, *given):
        released = survey(*given)
        probes.note("drawn", charge=released.charge)
        return released

    @around(Surveyor, "_draw")
    def _(draw, surveyor, dataset, number, questions):
        released = draw(surveyor, dataset, number, questions)
        probes.note("round", dataset=dataset.id, number=number, content=released.content)
        probes.hold("round")
        return released

    @around(Preparation, "_progress")
    def _(progress, preparation, done):
        if probes.value("fatal") == preparation._id:
            probes.die(phase="fit", place="fatal")
        progress(preparation, done)

    for phase in _TRAPS:
        _set_traps(probes, phase)

    @around(Surveyor, "prepare")
    def _(prepare, *given):
        probes.hold("prepare")
        prepare(*given)
        probes.note("looked")

    @around(Background, "_look")
    def _(look, background):
        probes.hold("background")
        look(background)
        probes.note("tended")

    @around(Background, "stop")
    def _(stop, background):
        background._service.stopping.set()
        probes.note("stopping")
        stop(background)


def _set_traps(probes, phase):
    functions, armed = _TRAPS[phase][0], {}
    for position, (owner, name) in enumerate(functions, 1):

        @around(owner, name)
        def _(function, *given, position=position):
            names = f"trap-{phase}", f"trap-{phase}-{os.getpid()}"
            waits = position > 1 or probes.spare(phase)
            if not waits and (step := probes.claim(names[0]) or probes.claim(names[1])):
                armed[phase] = Trap(probes, phase, step)
            if (trap := armed.pop(phase, None)) is None:
                return function(*given)
            sys.settrace(trap.trace)
            try:
                result = function(*given)
            finally:
                sys.settrace(None)
                armed[phase] = trap
            if position == len(functions):
                armed.pop(phase).end()
            return result
