"""What a purchase would do to a statement's likely ranges, as the model predicts it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from decimal import ROUND_UP, Context
from functools import partial
from math import nextafter
from operator import itemgetter
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from app.language import Part, Statement
from app.service.answering import spending
from app.service.answering.purchases import Order
from app.service.answering.statement_core import StatementCore
from mechanism.estimates import Estimates, Reals
from mechanism.model import forecast
from mechanism.model.estimator import Model
from mechanism.privacy.budget import allowance, as_share

Margins = list[list[float | None]]

# To count as narrower, a column's margins must each fall to this share of itself, on average. A few
# very wide ones, as at a curve's end, then cannot hide what the others gain.
_NARROWER = 0.9
_OFFERS = 0.002, 0.01, 0.05, 0.1, 0.2
_CONTRASTS = "the figures behind it"


class Forecast(NamedTuple):
    """One part of a statement after a purchase, and how to ask for that."""

    part: Part
    offer: dict[str, Any]
    contrasts: Callable[[], tuple[Reals, Reals]] | None = None
    """The standard errors of the figures behind its models, before and after."""


def outlook(statement: Statement, forecasts: Mapping[int, Iterator[Forecast]]) -> dict[str, Any]:
    """A quote's `margins`, and an `offer` of a dearer purchase if this one would gain nothing.

    The statement's parts hold their models' estimates. Those with something to buy have
    `forecasts`, under their numbers.
    """
    names, factor, result = statement.names, statement.factor, statement.fitted().reply()
    now = _margins(result, factor)

    def with_purchases(bought: Sequence[Forecast]) -> dict[str, Any]:
        parts = dict(enumerate(statement.parts))
        parts.update(zip(forecasts, (each.part for each in bought), strict=True))
        then = statement.among([*parts.values()], 0).fitted().reply() if bought else result
        found = compared(names, now, _margins(then, factor))
        tests = [each.contrasts for each in bought if each.contrasts and found["best"] is None]
        if tests and statement.models:
            # A test has no likely range, but the contrasts that it rests on have.
            sides = factor * np.hstack([contrasts() for contrasts in tests])
            behind = compared([_CONTRASTS], *sides[:, :, None].tolist())
            found |= {"best": behind["best"], "narrows": behind["narrows"]}
        return found

    steps = zip(*forecasts.values(), strict=False)
    found = with_purchases(next(steps, ())) | {"result": result}
    if found["best"] is not None and not found["narrows"]:
        for dearer in steps:
            if with_purchases(dearer)["narrows"]:
                offer = max((each.offer for each in dearer), key=itemgetter("cost"))
                return {"margins": found, "offer": offer}
    return {"margins": found}


def of_order(core: StatementCore, model: Model, order: Order, spendable: int) -> Iterator[Forecast]:
    """Of this purchase of counts, and then of each that is twice as tight and can be paid for."""
    (tabulation,) = core.tabulations
    before = model.estimate(tabulation)
    while True:
        sigma, part = core.plan.direct_sigma(order.tolerance), core.on(model)
        cells = forecast.with_counts(before, sigma)
        if order.outdates_model:
            noise = Estimates.of_noise(
                [0] * tabulation.size, sigma, core.dataset.name.encode()
            ).deviations
            cells, part = Estimates(before.values, noise), part.allowing_for(0)
        cost = as_share(order.price)
        asking = (
            {"spend": _rounded_up(cost)} if core.query.spend else {"tolerance": order.tolerance}
        )
        yield Forecast(part.holding([cells], None), asking | {"cost": cost})
        order = replace(order, tolerance=order.within // 2)
        if not order.tolerance or order.price > spendable:
            return


def of_spending(
    core: StatementCore, model: Model, amount: int, spendable: int
) -> Iterator[Forecast]:
    """The same for `spend` on more than counts."""
    plan, influence = core.plan, core.statement.on(model).influence()

    def contrasts(after: Model) -> tuple[Reals, Reals]:
        return influence.stderr(model), influence.stderr(after)

    dearer = [share for share in _OFFERS if amount < allowance(share) <= spendable]
    for share, price in [(as_share(amount), amount), *((s, allowance(s)) for s in dearer)]:
        after = spending.after(spending.choose(influence, model, plan, price), model, plan, price)
        offer = {"spend": share, "cost": share}
        yield Forecast(core.on(after).guessed(), offer, partial(contrasts, after))


def _rounded_up(share: float) -> float:
    """To three digits. As a float, the price itself may fall short of what it should buy."""
    return float(Context(3, ROUND_UP).create_decimal(nextafter(share, 1)))


def _margins(result: dict[str, Any], factor: float) -> Margins:
    """The wider side of each likely range. A likely range is `factor` standard errors."""
    return [[stderr and factor * stderr for stderr in row] for row in result["stderr"]]


def compared(names: list[str], now: Margins, after: Margins) -> dict[str, Any]:
    """A quote's `margins`. `best` has the means of the column that gains most.

    The prediction takes each cell apart, while the model also keeps what it knows of their sums.
    So no margin is predicted to grow.
    """
    after = after if len(after) == len(now) else now  # the statement selects by its margins
    after = [list(map(_lesser, *rows)) for rows in zip(now, after, strict=True)]
    columns: list[tuple[float, dict[str, Any]]] = []
    for position, name in enumerate(names):
        pairs = [(a[position], b[position]) for a, b in zip(now, after, strict=True) if a[position]]
        if pairs:
            before, then = map(fmean, zip(*pairs, strict=True))
            left = fmean((b or 0) / (a or 1) for a, b in pairs)
            columns.append((left, {"column": name, "now": before, "after": then}))
    left, best = min(columns, key=itemgetter(0), default=(1, None))
    return {"now": now, "after": after, "best": best, "narrows": left <= _NARROWER}


def _lesser(now: float | None, after: float | None) -> float | None:
    return now if now is None or after is None else min(now, after)
