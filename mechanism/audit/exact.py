"""The true delta against the worst adaptive analyst, by dynamic programming.

With a privacy loss L at the end, delta is the mean of max(0, 1 − e^(epsilon − L)). The program goes
backward over the hard queries and holds, for each loss so far, the most that an analyst can make of
that mean. It takes the plan's charges, and what each read is seen to do on two neighbours, and
nothing of the certificate.

A loss below the grid is raised to its first point, and one above it counts as a full breach. Like
the grid itself, both err upward.
"""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, eye_array
from scipy.sparse.linalg import spsolve

from mechanism.audit import twins
from mechanism.audit.histories import Revised, Revising
from mechanism.audit.losses import Cells, Floats, count_law, expected, gaussian_law, split
from mechanism.audit.target import Target, neighbours, table_with
from mechanism.kernels.jit import kernel
from mechanism.privacy.budget import WHOLE, as_share, spent_before
from mechanism.privacy.coin import SCALE
from mechanism.privacy.median import MedianPlan

Pair = tuple[int, int]
"""A query's entries of the coin, on the table and on its neighbour."""

_SETTLED = 1e-9
_MOST_IMPROVEMENTS = 500
# A history is followed for up to so many times the cap. A sound one ends at the cap.
_MOST_LIVES = 3


class Game(NamedTuple):
    """The analyst gets Gaussian counts worth `opening`, and then `turns` turns.

    A turn buys either Gaussian counts worth `turn_cost`, or verdicts on any `pairs` until one is
    hard, followed by counts with noise `sigma` (None for none), which a neighbour moves by
    `shifts`.
    """

    epsilon: float
    pairs: Sequence[Pair]
    turns: int
    sigma: float | None = None
    turn_cost: float = 0
    opening: float = 0
    shifts: Sequence[int] = (1,)


class Deltas(NamedTuple):
    """Upper bounds on delta: if the survey is all Gaussian counts, and whatever it holds."""

    gaussian_survey: float
    any_survey: float


def adjacent(entries: Sequence[int]) -> list[Pair]:
    """Every pair that neighbours can meet, in both orders."""
    return [pair for x, y in pairwise(entries) for pair in ((x, y), (y, x))]


def worst_delta(plan: MedianPlan, points: int, kind: type[Target] = Target) -> Deltas:
    """Bounds for the whole life of a dataset, on a grid of `points` losses.

    What the hard queries cannot use is spent first. An analyst who holds those counts, and whole
    turns of counts, can cut them into any `tolerance` queries or sums at any moment, so this covers
    all. Where the `kind` of verdict has no count, the counts' price is spent first too.

    In a history with revisions, each verdict may be on either version, and is followed by the
    counts of the version where they move furthest. There are as many turns as the code gives.
    """
    total, order = float(plan.budget.total), plan.budget.order
    versions = (Target, Revised) if issubclass(kind, Revising) else (kind,)
    pairs = sorted({pair for version in versions for pair in twins.flips(plan, version)})
    (answer,) = kind(plan, table_with(0, plan.rows), twins.Spy()).run(1, 1)
    reading = versions if issubclass(kind, Revising) else (Target,)
    seen = (twins.moves(plan, twins.hard_answer, version)[0] for version in reading)
    moves = max(seen, key=_cost) if answer.interval else []
    turns = min(plan.max_hard, (WHOLE - plan.survey_end) // answer.cost)
    bought = total * _markup(plan, twins.purchase, twins.bought_sum, kinds=reading)
    leftover = WHOLE - plan.survey_end - turns * answer.cost
    if issubclass(kind, Revising):
        turns = _hard_answers(plan, kind)
    game = Game(
        plan.policy.epsilon,
        pairs,
        turns,
        min((move.sigma for move in moves), default=None),
        as_share(answer.cost) * bought,
        as_share(spent_before(plan.policy) + leftover) * bought,
        [move.shift for move in moves],
    )
    # Each 1 / (order − 1) of loss changes the value about e-fold.
    margin = 10 / (order - 1)
    spacing = (game.epsilon + 2 * margin) / points
    zero = math.ceil(margin / spacing)
    losses: Floats = spacing * np.arange(-zero, points - zero, dtype=np.float64)
    values = solve(game, losses)
    survey = as_share(plan.design.charge) * total * _markup(plan, twins.calibration, twins.moments)
    gaussian = expected(values, gaussian_law(survey, spacing))[zero]
    return Deltas(float(gaussian), _after_any_release(values, losses, order, survey))


def solve(game: Game, losses: Floats) -> Floats:
    """The most that the analyst can make of delta, from each of these evenly spaced losses."""
    spacing = float(losses[-1] - losses[0]) / (len(losses) - 1)
    shifts, weights = _moves(game.pairs, spacing)
    counts = [count_law(game.sigma, spacing, shift) for shift in game.shifts if game.sigma]
    purchase = gaussian_law(game.turn_cost, spacing)
    values = np.maximum(-np.expm1(game.epsilon - losses), 0)
    # Start on a pair: from "stop everywhere", each improvement would reach one grid point further.
    choices = np.zeros(len(losses), np.int64)
    for _ in range(game.turns):
        hard = reduce(expected, counts, values)
        values = _turn(hard, expected(values, purchase), shifts, weights, choices)
    return expected(values, gaussian_law(game.opening, spacing))


def _hard_answers(plan: MedianPlan, kind: type[Target]) -> int:
    """How many a life gives after its survey, if every verdict is hard."""
    target = kind(plan, neighbours(plan)[0], twins.Spy())
    target.survey()
    return len(target.ask(0, _MOST_LIVES * plan.max_hard))


def _cost(moves: Sequence[twins.Move]) -> float:
    return sum((shift / sigma) ** 2 / 2 for sigma, shift in moves)


def _markup(
    plan: MedianPlan, *reads: twins.Read, kinds: Sequence[type[Target]] = (Target,)
) -> float:
    """The highest cost over charge among the reads, or 1 if that is more."""
    seen = (twins.moves(plan, read, kind) for read in reads for kind in kinds)
    return max(1, *(_cost(moves) / charged for moves, charged in seen))


def _after_any_release(values: Floats, losses: Floats, order: float, cost: float) -> float:
    """A bound on the mean of `values` after any release of this Rényi cost.

    For each grid point, `values` lies under its value there plus some multiple of
    e^((order − 1) · loss), and the cost bounds the mean of that exponential.
    """
    exponents = np.minimum((order - 1) * (order * cost - losses), 700)
    multiples = np.append(values[1:], 1.0) * np.exp(exponents)
    return min(float((values + np.maximum.accumulate(multiples[::-1])[::-1]).min()), 1)


def _log_ratio(x: int, y: int) -> float:
    return math.log1p((x - y) / y) if x >= y else -_log_ratio(y, x)


def _moves(pairs: Sequence[Pair], spacing: float) -> tuple[Cells, Floats]:
    """For each pair, four shifts on the grid and their chances: two if hard, then two if easy.

    An easy verdict that stays on its grid point is simply asked again, however many times it takes.
    """
    outcomes = [((x, y), (SCALE - x, SCALE - y)) for x, y in pairs]
    chances = np.array([[x / SCALE for x, _ in each] for each in outcomes])
    losses = np.array([[_log_ratio(x, y) for x, y in each] for each in outcomes])
    cells, lower, upper = split(losses, spacing)
    shifts = np.stack([cells, cells + 1], axis=2).reshape(-1, 4)
    weights = np.stack([chances * lower, chances * upper], axis=2).reshape(-1, 4)
    weights[:, 2:][shifts[:, 2:] == 0] = 0
    return shifts, weights / weights.sum(axis=1, keepdims=True)


def _turn(hard: Floats, bought: Floats, shifts: Cells, weights: Floats, choices: Cells) -> Floats:
    """The value of one more turn, by policy iteration.

    `choices` holds a pair for each loss, or −1 for buying counts, and is improved in place. Easy
    verdicts lead back into the same turn, so their unbounded number is one linear system.
    """
    size, pad = len(hard), int(np.abs(shifts).max())

    def padded(values: Floats) -> Floats:
        return np.pad(values, pad, constant_values=(values[0], 1.0))

    here = np.arange(size)[:, None]
    after_hard = padded(hard)
    for _ in range(_MOST_IMPROVEMENTS):
        to, chance = here + shifts[choices], weights[choices] * (choices >= 0)[:, None]
        ends = (chance[:, :2] * after_hard[to[:, :2] + pad]).sum(axis=1)
        breached = to[:, 2:] >= size
        ends += (chance[:, 2:] * breached).sum(axis=1) + bought * (choices < 0)
        places = here.repeat(2), np.clip(to[:, 2:], 0, size - 1).ravel()
        again = csc_array(((chance[:, 2:] * ~breached).ravel(), places), (size, size))
        values: Floats = spsolve(eye_array(size, format="csc") - again, ends, "NATURAL")
        best, choice = _best(after_hard, padded(values), bought, shifts + pad, weights)
        better = best > values * (1 + _SETTLED) + 1e-300
        if not better.any():
            return values
        choices[better] = choice[better]
    raise ArithmeticError("the search for the worst analyst did not settle")


@kernel
def _best(
    hard: Floats, easy: Floats, bought: Floats, shifts: Cells, weights: Floats
) -> tuple[Floats, Cells]:
    best, choice = bought.copy(), np.full(len(bought), -1)
    for pair in range(len(shifts)):
        a, b = hard[shifts[pair, 0] :], hard[shifts[pair, 1] :]
        c, d = easy[shifts[pair, 2] :], easy[shifts[pair, 3] :]
        wa, wb, wc, wd = weights[pair]
        for at in range(len(best)):
            value = wa * a[at] + wb * b[at] + wc * c[at] + wd * d[at]
            choice[at] = pair if value > best[at] else choice[at]
            best[at] = max(value, best[at])
    return best, choice
