"""The most that a query can cost. It reads no private value and takes no lock."""

import heapq

from app.language import Refused
from app.service.answering import buying, runs
from app.service.answering.counting import order_for
from app.service.answering.worklist import Item
from app.service.cache import Dataset
from app.service.core import Service
from app.service.errors import refusal
from app.service.people.access import Caller, require_ready
from app.storage import datasets
from mechanism.errors import RefusalError, UnsupportedError
from mechanism.privacy import loop
from mechanism.privacy.budget import WHOLE
from mechanism.privacy.plan import Plan
from mechanism.privacy.reservations import afford
from mechanism.records import Tally


def price_in_units(
    service: Service, dataset: Dataset, caller: Caller, item: Item
) -> tuple[int, Refused | None]:
    plan, amount = dataset.plan, 0
    try:
        with service.database.read() as connection:
            state = require_ready(datasets.get(connection, dataset.id))
            quota = runs.quota(connection, state, caller)
            fresh = len(runs.sort_out(connection, dataset, list(item.wants())).fresh)
            order = order_for(dataset, item) if item.buys and fresh else None
            if not fresh or (order and order.held(connection, dataset, oldest=True)):
                return 0, None
        if order is not None:
            amount = order.price
            order.reservation(state.tally, quota)
        elif buying.keeps_no_model(plan):  # every count is hard, so this price is certain
            loop.reservation(plan, state.tally, quota=quota)
            amount = fresh * sum(charge.amount for charge in plan.hard_charges(state.tally))
            afford(amount, state.tally, quota)
        else:
            model = dataset.modeller.current(state.halfspaces)
            loop.reservation(plan, state.tally, quota=quota, model=model)
            amount = dearest(plan, state.tally, fresh, quota)
    except UnsupportedError as error:
        raise refusal(error) from None
    except RefusalError as error:
        return amount, Refused(error.code, str(error))
    return amount, None


def dearest(plan: Plan, tally: Tally, counts: int, quota: int) -> int:
    """What `counts` verdicts cost if the dearest are hard. A price may change with `asked`."""
    prices, hard_left = [], plan.max_hard - tally.hard
    for step in range(counts if plan.queries_left(tally) is not None else min(counts, hard_left)):
        later = tally._replace(asked=tally.asked + step)
        if (left := plan.queries_left(later)) is not None and left <= 0:
            break
        prices.append(sum(charge.amount for charge in plan.hard_charges(later)))
    return min(sum(heapq.nlargest(min(hard_left, counts), prices)), WHOLE - tally.spent, quota)
