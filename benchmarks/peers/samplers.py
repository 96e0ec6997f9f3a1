"""Runs one sampler of hopsy or polytopewalk on the polytope in `polytope.npz`.

The peer is given every advantage that we know of. It starts from a point that is already well
mixed, so it needs no burn-in. Its step length is tuned in a pilot run. Only the calls that take
steps are timed: not the formulation, the rounding, the pilot or the predicates.
"""

import json
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Draws = Iterator[Array]
"""Endless blocks of points, each shaped (draws, dimensions)."""

# Coordinate steps between draws. A draw is then cheap beside its steps, and mixing takes several.
_THINNING = 128
_CALL_SECONDS = 0.2


class Form(NamedTuple):
    """Points x with a·x ≤ b, or with a·x = b and x ≥ 0. The predicates are read·x + offset."""

    a: Any
    b: Array
    start: Array
    read: Array
    offset: Array


def inequalities(given: dict[str, Array], rounded: bool) -> Form:
    """The record in the fewest slabs takes up what the others leave of the total weight.

    Rounding turns the Dikin ellipsoid at the analytic centre into a ball.
    """
    members, predicates, records = given["members"], given["predicates"], len(given["start"])
    pivot = int(members.sum(axis=0).argmin())

    def reduced(sets: Array) -> tuple[Array, Array]:
        return np.delete(sets, pivot, axis=1) - sets[:, [pivot]], sets[:, pivot] * records

    slabs, base = reduced(members)
    read, offset = reduced(predicates)
    a = np.vstack([-np.eye(records - 1), np.ones(records - 1), slabs, -slabs])
    b = np.concatenate(
        [np.zeros(records - 1), [records], given["high"] - base, base - given["low"]]
    )
    start, centre = np.delete(given["start"], pivot), np.delete(given["centre"], pivot)
    if not rounded:
        return Form(a, b, start, read, offset)
    scaled = a / (b - a @ centre)[:, None]
    curvatures, axes = np.linalg.eigh(scaled.T @ scaled)
    root = (axes / np.sqrt(curvatures)) @ axes.T
    return Form(a @ root, b, np.linalg.solve(root, start), read @ root, offset)


def by_largest_ellipsoid(form: Form) -> Form:
    """hopsy's own rounding, which is slow beyond a few hundred dimensions."""
    import hopsy

    made = hopsy.round(hopsy.Problem(form.a, form.b, starting_point=form.start), simplify=False)
    read, offset = form.read @ made.transformation, form.read @ made.shift + form.offset
    return Form(made.A, made.b, made.starting_point, read, offset)


def equalities(given: dict[str, Array]) -> Form:
    """Sparse, with two slack variables for each slab."""
    from scipy import sparse

    members, start, low, high = (given[name] for name in ("members", "start", "low", "high"))
    slack, inside = sparse.identity(len(members)), members @ start
    total = np.ones((1, len(start)))
    a = sparse.bmat([[total, None, None], [members, slack, None], [None, slack, slack]], "csc")
    return Form(
        a,
        np.concatenate([[len(start)], high, high - low]),
        np.concatenate([start, high - inside, inside - low]),
        np.pad(given["predicates"], ((0, 0), (0, 2 * len(members)))),
        np.zeros(len(given["predicates"])),
    )


def hopsy_sampler(form: Form, billiard: bool) -> Callable[[float], Draws]:
    import hopsy

    problem = hopsy.Problem(form.a, form.b, starting_point=form.start)

    def chain(length: float) -> Draws:
        proposal = hopsy.UniformCoordinateHitAndRunProposal
        if billiard:
            length *= len(form.start) ** 0.5
            proposal = hopsy.BilliardWalkProposal(problem, form.start, length, 10**6)
        made, rng = hopsy.MarkovChain(problem, proposal), hopsy.RandomNumberGenerator(1)
        thinning = 1 if billiard else _THINNING
        return (made.draw(rng, thinning)[1][None] for _ in iter(int, 1))

    return chain


def polytopewalk_sampler(form: Form, dikin: bool) -> Callable[[float], Draws]:
    from polytopewalk import dense, sparse

    def chain(radius: float) -> Draws:
        shape: list[Any] = [form.a, form.b]
        if isinstance(form.a, np.ndarray):
            walk = (dense.DikinWalk if dikin else dense.HitAndRun)(radius)
        else:
            walk = (sparse.SparseDikinWalk if dikin else sparse.SparseHitAndRun)(radius)
            shape.append(len(form.start))  # how many of the variables may not be negative
        point, steps = form.start, 1
        for seed in range(2**31):
            # Each call copies the polytope, so calls grow until that no longer matters.
            started = time.process_time()
            points = walk.generateCompleteWalk(steps, point, *shape, seed=seed)
            steps *= 2 if time.process_time() - started < _CALL_SECONDS else 1
            point = points[-1]
            yield points

    return chain


def sample(form: Form, draws: Draws, seconds: float) -> tuple[Array, float]:
    """The predicates at each draw, and the CPU time of the steps."""
    values, spent = [], 0.0
    while spent < seconds:
        started = time.process_time()
        points = next(draws)
        spent += time.process_time() - started
        values.append(points @ form.read.T + form.offset)
    return np.concatenate(values), spent


def main(folder: Path) -> None:
    job = json.loads((folder / "job.json").read_text())
    with np.load(folder / "polytope.npz") as stored:
        given = {name: stored[name].astype(np.float64) for name in stored}
    if job["form"] == "sparse":
        form = equalities(given)
    else:
        form = inequalities(given, rounded=job["form"] == "rounded")
    if job["form"] == "PolyRound":
        form = by_largest_ellipsoid(form)
    if job["package"] == "hopsy":
        chain = hopsy_sampler(form, billiard=job["walk"] == "billiard")
    else:
        chain = polytopewalk_sampler(form, dikin=job["walk"] == "Dikin")

    def squared_jumps_a_second(length: float) -> float:
        values, spent = sample(form, chain(length), job["seconds"] / 20)
        jumps = np.diff(values, axis=0, prepend=[form.read @ form.start + form.offset])
        return float((jumps**2 / given["spreads"] ** 2).sum() / spent)

    lengths = job["lengths"]
    length = max(lengths, key=squared_jumps_a_second) if len(lengths) > 1 else lengths[0]
    draws = chain(length)
    set_up = time.process_time()
    values, spent = sample(form, draws, job["seconds"])
    np.save(folder / "values.npy", values)
    result = {"cpu_seconds": spent, "set_up_seconds": set_up, "length": length}
    (folder / "result.json").write_text(json.dumps(result))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
