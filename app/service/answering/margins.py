"""What a purchase would do to a statement's likely ranges, as the model predicts it."""

from dataclasses import replace
from statistics import fmean
from typing import Any

from app.service.answering import spending
from app.service.answering.purchases import Order
from app.service.answering.statement_core import StatementCore
from mechanism.estimates import Estimates, likely_factor
from mechanism.model import forecast
from mechanism.model.estimator import Model
from mechanism.privacy.budget import allowance, as_share

Margins = list[list[float | None]]

# To count as narrower, a column's margins must fall to this share of what they are, on average.
_NARROWER = 0.9
_OFFERS = 0.002, 0.01, 0.05, 0.2
_CONTRASTS = "the figures behind it"


def outlook(
    core: StatementCore, model: Model, order: Order | None, spendable: int
) -> dict[str, Any]:
    """A quote's `margins`, and an `offer` of a tighter tolerance if this one would gain nothing.

    There is no `order` if an earlier purchase holds the cells.
    """
    plan, statement, (tabulation,) = core.plan, core.on(model), core.tabulations
    factor, before = likely_factor(plan.policy.confidence), model.estimate(tabulation)
    result = statement.finish([before], None)
    now = of_reply(result, factor)
    if order is None:
        return {"margins": compared(statement.names, now, now) | {"result": result}}

    def with_purchase(order: Order) -> dict[str, Any]:
        sigma, then = plan.direct_sigma(order.tolerance), statement
        cells = forecast.with_counts(before, sigma)
        if order.outdates_model:
            noise = Estimates.of_noise([0] * tabulation.size, sigma).deviations
            cells, then = Estimates(before.values, noise), statement.allowing_for(0)
        return compared(statement.names, now, of_reply(then.finish([cells], None), factor))

    found = with_purchase(order) | {"result": result}
    while found["best"] is not None and not found["narrows"] and order.within > 1:
        order = replace(order, tolerance=order.within // 2)
        if order.price > spendable:
            break
        if with_purchase(order)["narrows"]:
            cost = as_share(order.price)
            asking = {"spend": cost} if core.query.spend else {"tolerance": order.tolerance}
            return {"margins": found, "offer": asking | {"cost": cost}}
    return {"margins": found}


def of_spending(core: StatementCore, model: Model, amount: int, spendable: int) -> dict[str, Any]:
    """The same for `spend` on more than counts. `amount` is 0 if that is bought already."""
    plan, names = core.plan, core.statement.names
    factor = likely_factor(plan.policy.confidence)
    result = core.on_model_alone(model)
    now = of_reply(result, factor)
    if not amount:
        return {"margins": compared(names, now, now) | {"result": result}}
    influence = core.statement.on(model).influence()

    def with_purchase(amount: int) -> dict[str, Any]:
        after = spending.after(spending.choose(influence, model, plan, amount), model, plan, amount)
        found = compared(names, now, of_reply(core.on_model_alone(after), factor))
        if found["best"] is None and core.statement.models:
            # A test has no likely range, but the contrasts that it rests on have.
            sides = ([[e] for e in (factor * influence.stderr(m)).tolist()] for m in (model, after))
            behind = compared([_CONTRASTS], *sides)
            found |= {"best": behind["best"], "narrows": behind["narrows"]}
        return found

    found = with_purchase(amount) | {"result": result}
    if found["best"] is not None and not found["narrows"]:
        for share in _OFFERS:
            if (
                amount < allowance(share) <= spendable
                and with_purchase(allowance(share))["narrows"]
            ):
                return {"margins": found, "offer": {"spend": share, "cost": share}}
    return {"margins": found}


def of_reply(body: dict[str, Any], factor: float) -> Margins:
    """The wider side of each likely range. A likely range is `factor` standard errors."""
    return [[stderr and factor * stderr for stderr in row] for row in body["stderr"]]


def compared(names: list[str], now: Margins, after: Margins) -> dict[str, Any]:
    """A quote's `margins`. `best` has the means of the column that gains most.

    The prediction takes each cell apart, while the model also keeps what it knows of their sums.
    So no margin is predicted to grow.
    """
    after = after if len(after) == len(now) else now  # the statement selects by its margins
    after = [list(map(_lesser, *rows)) for rows in zip(now, after, strict=True)]
    columns: list[dict[str, Any]] = []
    for position, name in enumerate(names):
        pairs = [(a[position], b[position]) for a, b in zip(now, after, strict=True) if a[position]]
        if pairs:
            before, then = map(fmean, zip(*pairs, strict=True))
            columns.append({"column": name, "now": before, "after": then})
    best = min(columns, key=lambda column: column["after"] / column["now"], default=None)
    narrows = best is not None and best["after"] <= _NARROWER * best["now"]
    return {"now": now, "after": after, "best": best, "narrows": narrows}


def _lesser(now: float | None, after: float | None) -> float | None:
    return now if now is None or after is None else min(now, after)
