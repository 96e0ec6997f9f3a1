"""The price of a request, and what a purchase would gain."""

from dataclasses import dataclass
from typing import Self

from halfspace import errors
from halfspace.rounding import percent, plus_minus
from halfspace.values import Json


@dataclass(frozen=True, repr=False)
class Quote:
    """Its costs are shares of the dataset's whole budget."""

    min_cost: float
    """What it costs in any case."""
    max_cost: float
    """What it costs if every count is hard."""
    refusal: errors.Error | None
    """What asking it now would raise."""
    margins: Json | None
    """For a purchase: the likely ranges' ± `now` and `after` it, and whether it `narrows` them."""
    offer: Json | None
    """A better purchase: its `tolerance` or `spend`, and its `cost`."""
    reply: Json

    @classmethod
    def of(cls, reply: Json, certain: bool = False) -> Self:
        """A query's reply has no `min_cost`: `certain` says that it will cost its `max_cost`."""
        most: float = reply["max_cost"]
        least: float = reply.get("min_cost", most if certain else 0)
        refusal = reply["refusal"] and errors.refusal(reply["refusal"])
        return cls(least, most, refusal, reply.get("margins"), reply.get("offer"), reply)

    @property
    def price(self) -> str:
        least, most = percent(self.min_cost), percent(self.max_cost)
        parts = self.reply.get("parts")
        budget = f"each of {len(parts):,} budgets" if parts else "the budget"
        if self.min_cost == self.max_cost:
            return f"It costs {least} of {budget}."
        if self.min_cost:
            return f"It costs from {least} to {most} of {budget}."
        return f"It is free if the model is right, and costs at most {most} of {budget}."

    @property
    def advice(self) -> str:
        """What the purchase would do to the answer, in words. Empty if there is nothing to say."""
        margins, offer = self.margins, self.offer
        if not margins:
            return f"A tolerance of {offer['tolerance']} {buys_groups(offer)}" if offer else ""
        if not (self.min_cost and (best := margins["best"])):
            return ""
        column, now, after = best["column"], plus_minus(best["now"]), plus_minus(best["after"])
        if margins["narrows"]:
            return f"It should narrow {column} from about {now} to {after}.{_spread(margins)}"
        words = f"It would hardly narrow the answer: {column} is about {now} without it."
        if not offer:
            return f"{words} It is not worth buying."
        if "tolerance" not in offer:
            return f"{words} Spending {percent(offer['cost'])} would."
        return f"{words} A tolerance of {offer['tolerance']} would, for {percent(offer['cost'])}."

    def __repr__(self) -> str:
        refused = f"Asked now, it would be refused: {self.refusal}" if self.refusal else ""
        return " ".join(filter(None, [self.price, self.advice, refused]))


def buys_groups(offer: Json) -> str:
    """What the offer for a cross-tab does, as the end of a sentence."""
    return f"buys all these groups for one charge, of {percent(offer['cost'])} of the budget."


def _spread(margins: Json) -> str:
    """How unevenly the estimates gain, which a mean margin hides."""
    gains = [
        max(1 - after / now, 0)
        for rows in zip(margins["now"], margins["after"], strict=True)
        for now, after in zip(*rows, strict=True)
        if now and after is not None
    ]
    if len(gains) < 2 or max(gains) - min(gains) < 0.1:
        return ""
    return f" Its {len(gains):,} margins should fall by {min(gains):.0%} to {max(gains):.0%}."
