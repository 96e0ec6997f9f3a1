"""What a purchase would do to a statement's likely ranges, as the model predicts it."""

from dataclasses import replace
from statistics import fmean
from typing import Any

from app.service.answering import combining
from app.service.answering.purchases import Order
from app.service.answering.statement_core import StatementCore
from mechanism.estimates import likely_factor
from mechanism.model.estimator import Model
from mechanism.privacy.budget import as_share

Margins = list[list[float | None]]

# To count as narrower, a column's margins must fall to this share of what they are, on average.
_NARROWER = 0.9


def outlook(
    core: StatementCore, model: Model, order: Order | None, spendable: int
) -> dict[str, Any]:
    """A quote's `margins`, and an `offer` of a tighter tolerance if this one would gain nothing.

    There is no `order` if an earlier purchase holds the cells.
    """
    plan, statement, (tabulation,) = core.plan, core.on(model), core.tabulations
    factor, before = likely_factor(plan.policy.confidence), model.estimate(tabulation)
    now = of_reply(statement.finish([before], None), factor)
    if order is None:
        return {"margins": compared(statement.names, now, now)}

    def with_purchase(order: Order) -> dict[str, Any]:
        cells = combining.expected(before, plan.direct_sigma(order.tolerance))
        return compared(statement.names, now, of_reply(statement.finish([cells], None), factor))

    found = with_purchase(order)
    while found["best"] is not None and not found["narrows"] and order.within > 1:
        order = replace(order, tolerance=order.within // 2)
        if order.price > spendable:
            break
        if with_purchase(order)["narrows"]:
            offer = {"tolerance": order.tolerance, "cost": as_share(order.price)}
            return {"margins": found, "offer": offer}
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
