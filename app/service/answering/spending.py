"""What `spend` buys for a statement that is more than counts. It sees released values only."""

from app.service.answering.purchases import Order
from mechanism.model import forecast
from mechanism.model.estimator import Model
from mechanism.model.forecast import Influence
from mechanism.privacy.plan import Plan
from mechanism.sums import Sum


def second_price(amount: int) -> int:
    """Of the second of two sums. The first mends the model from which the second is designed."""
    return amount * 7 // 10


def design(influence: Influence, model: Model, plan: Plan, amount: int) -> Sum | None:
    """The best sum, if `amount` is to be spent on the two in all."""
    return forecast.best_sum(influence, model, plan.sum_sigma(1, amount))


def choose(influence: Influence, model: Model, plan: Plan, amount: int) -> Sum | Order:
    """Of that sum and the influence's tables, the one that should narrow the estimates most."""
    choices: list[Sum | Order] = [Order.costing(plan, table, amount) for table in influence.tables]
    if question := design(influence, model, plan, amount):
        choices.append(question)
    before = influence.stderr(model)

    def left(wanted: Sum | Order) -> float:
        return forecast.narrowing(before, influence.stderr(after(wanted, model, plan, amount)))

    return min(choices, key=left)


def after(wanted: Sum | Order, model: Model, plan: Plan, amount: int) -> Model:
    """The model, with the errors that it should have once this is bought."""
    if isinstance(wanted, Sum):
        return forecast.after_sum(model, wanted, plan.sum_sigma(1, amount))
    return forecast.after_table(model, wanted.tabulation, plan.direct_sigma(wanted.tolerance))
