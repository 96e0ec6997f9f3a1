"""The walk beside hopsy and polytopewalk: effective samples for each second of one core."""

import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks import ess, kernel, next_answer
from benchmarks.datasets import load
from benchmarks.markdown import figure, table
from benchmarks.peers import run_peer
from benchmarks.polytopes import PREDICATES, Case, make_case
from mechanism.model.walk import Walk

ENOUGH = 50
"""An effective size below this cannot be estimated, and is reported as a bound."""

_ONE_CORE = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
_BURN_IN = 1000
_MOST_DRAWS = 20_000


class Sampler(NamedTuple):
    package: str
    walk: str
    form: str
    most_records: int
    lengths: tuple[float, ...] = (1.0,)
    """The step lengths that its pilot run chooses among."""

    @property
    def name(self) -> str:
        return f"{self.package} {self.walk}, {self.form}"


# Above `most_records`, a sampler's rounding or a handful of its steps outlast the time limit.
SAMPLERS = (
    Sampler("hopsy", "coordinate", "plain", 8192),
    Sampler("hopsy", "coordinate", "rounded", 1024),
    Sampler("hopsy", "coordinate", "PolyRound", 128),
    Sampler("hopsy", "billiard", "PolyRound", 128, (0.3, 0.6, 1, 2)),
    Sampler("hopsy", "billiard", "plain", 128, (0.1, 0.3, 1, 3)),
    Sampler("hopsy", "billiard", "rounded", 1024, (0.3, 0.6, 1, 2)),
    Sampler("polytopewalk", "hit-and-run", "rounded", 128),
    Sampler("polytopewalk", "Dikin", "plain", 128, (0.5, 1, 2)),
    Sampler("polytopewalk", "Dikin", "sparse", 8192, (0.5, 1, 2)),
)
# Records, slabs, CPU seconds for each peer, and for hopsy's coordinate walk. That is the best of
# them, and gets the time that it needs for its means and spreads to be compared with ours.
CASES = (
    (128, 20, 2, 2),
    (128, 200, 2, 2),
    (1024, 20, 5, 5),
    (1024, 200, 5, 25),
    (8192, 20, 8, 60),
    (8192, 200, 8, 8),
)


def run(data: Path, quick: bool) -> dict[str, Any]:
    schema, codes = load(data, "census")
    cases = [
        _race(make_case(schema.domain, codes, records, slabs), seconds, longer, quick)
        for records, slabs, seconds, longer in ([(128, 20, 0.5, 0.5)] if quick else CASES)
    ]
    return {
        "cases": cases,
        "kernel": kernel.instructions(),
        "next_answer": next_answer.measure(schema.domain, codes, quick),
    }


def _race(case: Case, seconds: float, longer: float, quick: bool) -> dict[str, Any]:
    slabs, records = case.members.shape
    walk = Walk(case.polytope, np.random.default_rng(0))
    walk.advance(_BURN_IN)
    values, spent = _sample(walk, case, min(seconds, 3))
    sizes = ess.effective_size(values)
    ours = {
        "cpu_seconds": spent,
        "ess_per_second": float(sizes.min()) / spent,
        "shared_over_independent": float(np.mean(sizes / ess.size_if_independent(values))),
    }
    polytope = case.polytope
    # A little towards the centre, so that float32's rounding cannot leave the start outside.
    start = 0.99 * walk.weights[:, 0].astype(np.float64) + 0.01 * polytope.centre
    with tempfile.TemporaryDirectory() as folder:
        np.savez(
            Path(folder, "polytope.npz"),
            members=case.members,
            predicates=case.predicates,
            low=polytope.low,
            high=polytope.high,
            centre=polytope.centre,
            start=start * records / start.sum(),
            spreads=values.std(axis=(0, 1)),
        )
        peers = {
            sampler.name: _peer(
                sampler, Path(folder), longer if sampler.walk == "coordinate" else seconds, values
            )
            for sampler in ((SAMPLERS[0], SAMPLERS[-1]) if quick else SAMPLERS)
            if records <= sampler.most_records
        }
    return {"records": records, "slabs": slabs, "ours": ours, "peers": peers}


def _sample(walk: Walk, case: Case, seconds: float) -> tuple[ess.Values, float]:
    predicates = case.predicates.astype(np.float32)
    sweeps = max(512 // len(walk.weights), 1)
    values: list[NDArray[np.float32]] = []
    spent = 0.0
    while spent < seconds and len(values) < _MOST_DRAWS:
        started = time.thread_time()
        walk.advance(sweeps)
        spent += time.thread_time() - started
        values.append((predicates @ walk.weights).T)
    return np.array(values, np.float64), spent


def _peer(sampler: Sampler, folder: Path, seconds: float, ours: ess.Values) -> dict[str, Any]:
    job = {**sampler._asdict(), "seconds": seconds}
    result = run_peer("samplers.py", (sampler.package,), folder, job, 60 + 4 * seconds, _ONE_CORE)
    if "skipped" in result:
        return result
    values = np.load(folder / "values.npy")[:, None]
    size = float(ess.effective_size(values).min()) if len(values) >= ENOUGH else 0
    return {
        **result,
        "draws": len(values),
        "ess_per_second": max(size, ENOUGH) / result["cpu_seconds"],
        "is_bound": size < ENOUGH,
        "agreement": None if size < ENOUGH else ess.agreement(values, ours)._asdict(),
    }


def report(result: dict[str, Any]) -> str:
    cases = result["cases"]
    summary = ["records", "slabs", "ours", "best peer", "its rate", "ratio"]
    detail = ["records", "slabs", "peer", "rate", "draws", "CPU s", "import and set-up, s"]
    versions = {peer.get("version") for case in cases for peer in case["peers"].values()} - {None}
    shared = [case["ours"]["shared_over_independent"] for case in cases]
    return "\n\n".join(
        [
            f"The smallest effective sample size over {PREDICATES} predicates, for each CPU second "
            "of stepping. Set-up, rounding, tuning and burn-in are counted for nobody. A peer with "
            f"fewer than {ENOUGH} effective samples in its time is given as a bound.",
            table(summary, map(_summary, cases)),
            "Our figures count any dependence between the 16 chains. Over the predicates, they "
            f"average {min(shared):.2f} to {max(shared):.2f} of what independent chains give.",
            "Each peer, with its largest difference from our walk in standard errors (z). Chance "
            "alone gives about 2 in a row, and 3 or a little more somewhere in the table. "
            f"Versions: {', '.join(sorted(versions)) or 'no peer found'}.",
            table(
                [*detail, "means, z", "spreads, z", "spread ÷ ours"],
                (_detail(case, name) for case in cases for name in case["peers"]),
            ),
            kernel.report(result["kernel"]),
            next_answer.report(result["next_answer"]),
        ]
    )


def _rate(peer: dict[str, Any]) -> str:
    return ("< " if peer["is_bound"] else "") + figure(peer["ess_per_second"])


def _summary(case: dict[str, Any]) -> list[object]:
    ours = case["ours"]["ess_per_second"]
    start = [case["records"], case["slabs"], ours]
    ran = {name: peer for name, peer in case["peers"].items() if "skipped" not in peer}
    if not ran:
        return [*start, "skipped", "", ""]
    name = max(ran, key=lambda name: ran[name]["ess_per_second"])
    best = ran[name]
    ratio = ours / best["ess_per_second"]
    if best["is_bound"]:
        return [*start, "any", _rate(best), f"> {figure(ratio)}"]
    return [*start, name, _rate(best), ratio]


def _detail(case: dict[str, Any], name: str) -> list[object]:
    peer, start = case["peers"][name], [case["records"], case["slabs"], name]
    if "skipped" in peer:
        return [*start, f"skipped: {peer['skipped']}", *[""] * 6]
    compared = [""] * 3
    if peer["agreement"]:
        mean_z, spread_z, least, greatest = ess.Agreement(**peer["agreement"])
        compared = [f"{mean_z:.1f}", f"{spread_z:.1f}", f"{least:.2f} to {greatest:.2f}"]
    return [
        *start,
        _rate(peer),
        *(peer[key] for key in ("draws", "cpu_seconds", "set_up_seconds")),
        *compared,
    ]
