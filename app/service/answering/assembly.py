"""From the answers to a query's counts to its reply, with errors. It sees released values only."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from app.language import MAX_THRESHOLDS, Refused
from app.service.answering import buying, combining
from app.service.answering.buying import Bought
from app.service.answering.worklist import Item
from app.service.budget.transaction import Transaction
from mechanism.estimates import Estimates, Reals, signs
from mechanism.model.estimator import Model
from mechanism.privacy import loop
from mechanism.privacy.plan import Plan
from mechanism.records import Answer
from mechanism.tabulation import Checklist

_RANGES = "stderr", "likely", "weak"


@dataclass
class Sources:
    """`ranges` are those that aggregates were first given with, by `Item.ranges_key` and name."""

    plan: Plan
    model: Model = field(default_factory=Model)
    bought: Bought | None = None
    combined: Estimates | None = None
    """The bought cells, with what the model knew of them."""
    ranges: dict[bytes, dict[str, list[Any]]] = field(default_factory=dict)


def bought(sources: Sources, item: Item) -> list[Answer]:
    """An answer for each of the item's counts. An aggregate's intervals hold all at once."""
    plan, held, question = sources.plan, sources.bought, item.question
    assert held is not None
    if question.is_count or question.checklist is None:
        checklist, together = Checklist.of_cells(held.wanted), 1
    else:
        checklist, together = question.checklist, min(len(question.counts), MAX_THRESHOLDS)
    found = held.sums(plan, checklist, together)
    if sources.combined is not None:
        found = combining.sums(plan, found, checklist, sources.combined)
    sums = zip(*(column.tolist() for column in found), strict=True)
    return [
        Answer("direct", n, (a, b), stderr=stderr, likely=(a, b), unclipped=raw, exact=not stderr)
        for n, a, b, stderr, raw in sums
    ]


def reply(item: Item, sources: Sources, transaction: Transaction) -> dict[str, Any]:
    plan, question = sources.plan, item.question
    if repeat := _is_repeat(item):
        item.outcomes = [o.repeated() if isinstance(o, Answer) else o for o in item.outcomes]
    if question.is_count:
        body, offered = question.assemble(item.outcomes, plan.rows), buying.offer(plan, item.cost)
        if offered and not item.buys:
            _warn(body, f"each group was charged apart; {buying.advice(offered)}")
            body["offer"] = offered
        return body
    ended = _guess_the_rest(item, sources)
    deviations = _deviations(item, sources)
    body = question.assemble(
        item.outcomes, plan.rows, deviations, plan.policy.confidence, rows_exact=plan.rows_exact
    )
    if ended is not None:
        _warn(body, f"not every count could be checked, so some are bare guesses: {ended.detail}")
    elif item.ranges_key in sources.ranges:
        _keep_ranges(body, item, sources, transaction, repeat)
    return body


def _is_repeat(item: Item) -> bool:
    kinds = {o.kind for o in item.outcomes if isinstance(o, Answer) and not o.exact}
    return kinds == {"repeat"}


def _warn(body: dict[str, Any], warning: str) -> None:
    body["warnings"] = [*body.get("warnings", ()), warning]


def _guess_the_rest(item: Item, sources: Sources) -> Refused | None:
    """A group that has paid for some counts gets its value, though the budget ended within it."""
    question, ended = item.question, None
    groups = [0] * len(item.keys) if question.checklist is None else question.checklist.starts
    paid = {groups[k] for k, o in enumerate(item.outcomes) if isinstance(o, Answer) and o.charges}
    for position, outcome in enumerate(item.outcomes):
        if isinstance(outcome, Refused) and groups[position] in paid:
            guess = loop.unchecked(sources.model, question.counts[position], sources.plan)
            item.outcomes[position], ended = guess, outcome
    return ended


def _deviations(item: Item, sources: Sources) -> Reals | None:
    """The counts' replicates, which move together. None where each has noise of its own."""
    checklist = item.question.checklist
    if checklist is None or (sources.bought is None and buying.keeps_no_model(sources.plan)):
        return None
    if sources.bought is not None:
        deviations = checklist.sums((sources.combined or sources.bought.estimates()).deviations)
    else:
        values, deviations = map(checklist.sums, sources.model.estimate(checklist.tabulation))
        rng = np.random.default_rng(0)
        for position, outcome in enumerate(item.outcomes):
            if isinstance(outcome, Refused):
                continue
            if outcome.unclipped is not None:
                deviations[position] = (outcome.stderr or 0) * signs(1, rng)[0]
            else:
                # An answer that an earlier model gave is off by its distance from this one too.
                deviations[position] += values[position] - outcome.count
    deviations[[isinstance(outcome, Answer) and outcome.exact for outcome in item.outcomes]] = 0
    return deviations


def _keep_ranges(
    body: dict[str, Any], item: Item, sources: Sources, transaction: Transaction, repeat: bool
) -> None:
    """A repeat has the ranges that it first had, whatever the model has learnt since."""
    groups = body.get("groups", [body])
    if any("error" in group or group["kind"] == "unchecked" for group in groups):
        return
    known, name = sources.ranges[item.ranges_key], groups[0]["aggregate"]
    fields: tuple[str, ...] = _RANGES
    if sources.bought is not None:  # then the model has had a part in the value too
        name, fields = f"{name} within {item.query.tolerance}", (*_RANGES, "value", "interval")
    if repeat and name in known:
        for group, ranges in zip(groups, known[name], strict=True):
            group.update(zip(fields, ranges, strict=True))
    elif sources.bought is not None and sources.combined is None:
        _warn(body, combining.NOT_COMBINED)
    else:
        known[name] = [[group.get(field) for field in fields] for group in groups]
        transaction.remember(item.ranges_key, known)
