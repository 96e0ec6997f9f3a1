"""The most that a query can cost. It reads no private value and takes no lock."""

import heapq

from app.language import Refused
from app.service import runs
from app.service.access import Caller, require_ready
from app.service.cache import Dataset
from app.service.core import Service
from app.service.errors import refusal
from app.service.worklist import Item
from app.storage import datasets
from mechanism.errors import RefusalError, UnsupportedError
from mechanism.privacy import loop
from mechanism.privacy.budget import WHOLE, as_share
from mechanism.privacy.plan import Plan
from mechanism.records import Tally


def price(
    service: Service, dataset: Dataset, caller: Caller, item: Item
) -> tuple[float, Refused | None]:
    """A share of the budget, and why the query would be refused now, if it would."""
    with service.database.read() as connection:
        state = require_ready(datasets.get(connection, dataset.id))
        quota = runs.quota(connection, state, caller)
        run = runs.sort_out(connection, dataset, list(item.wants()))
    plan, tally, amount = dataset.plan, state.tally, 0
    try:
        if run.fresh and run.tolerance:
            amount = plan.direct_charge(run.tolerance, partition=bool(item.question.group_by))
            runs.direct_stake(plan, state, item, run.tolerance, quota)
        elif run.fresh:
            loop.stake(plan, tally, quota=quota, model=dataset.modeller.current(state.halfspaces))
            amount = min(_dearest(plan, tally, len(run.fresh)), WHOLE - tally.spent, quota)
    except UnsupportedError as error:
        raise refusal(error) from None
    except RefusalError as error:
        return as_share(amount), Refused(error.code, str(error))
    return as_share(amount), None


def _dearest(plan: Plan, tally: Tally, counts: int) -> int:
    """What `counts` verdicts cost if the dearest are hard. A price may change with `asked`."""
    prices = []
    for step in range(counts):
        later = tally._replace(asked=tally.asked + step)
        if (left := plan.queries_left(later)) is not None and left <= 0:
            break
        prices.append(sum(charge.amount for charge in plan.hard_charges(later)))
    return sum(heapq.nlargest(min(plan.max_hard - tally.hard, counts), prices))
