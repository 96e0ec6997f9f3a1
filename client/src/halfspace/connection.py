"""A server, as one token sees it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

from halfspace import errors
from halfspace.admin import Admin
from halfspace.cursor import Cursor
from halfspace.dataset import ASK_ABOVE, Dataset, terms, too_dear
from halfspace.progress import Report
from halfspace.result import Result
from halfspace.rounding import percent, plus_minus
from halfspace.transport import REPLY_SECONDS, Transport
from halfspace.values import Json

Parameters = Sequence[Any] | Mapping[str, Any] | None


class Quote(NamedTuple):
    """Its costs are shares of the dataset's whole budget."""

    min_cost: float
    """What it costs in any case."""
    max_cost: float
    """What it costs if every count is hard."""
    refusal: errors.Error | None = None
    """What asking it now would raise."""
    margins: Json | None = None
    """For a purchase: the likely ranges' ± `now` and `after` it, and whether it `narrows` them."""
    offer: Json | None = None
    """Where it does not: a `tolerance` that does, and its `cost`."""

    @classmethod
    def of(cls, reply: Json) -> Self:
        refused = reply["refusal"] and errors.refusal(reply["refusal"])
        outlook = reply.get("margins"), reply.get("offer")
        return cls(reply["min_cost"], reply["max_cost"], refused, *outlook)

    @property
    def outlook(self) -> str:
        """What the purchase would do to the answer, in words. Empty if there is nothing to say."""
        if not (self.margins and (best := self.margins["best"]) and self.min_cost):
            return ""
        now, after = (plus_minus(best[when]) for when in ("now", "after"))
        if self.margins["narrows"]:
            return f"It should narrow {best['column']} from about {now} to {after}."
        words = f"It would hardly narrow the answer: {best['column']} is about {now} without it."
        if offer := self.offer:
            words += f" A tolerance of {offer['tolerance']} would, for {percent(offer['cost'])}."
        return words

    def __repr__(self) -> str:
        least, most = percent(self.min_cost), percent(self.max_cost)
        if self.min_cost == self.max_cost:
            price = f"It costs {least} of the budget."
        elif self.min_cost:
            price = f"It costs from {least} to {most} of the budget."
        else:
            price = f"It is free if the model is right, and costs at most {most} of the budget."
        refused = f"Asked now, it would be refused: {self.refusal}" if self.refusal else ""
        return " ".join(filter(None, [price, self.outlook, refused]))


class Connection:
    """Threads may share it. There are no transactions: an answer is final once it is given."""

    def __init__(
        self,
        transport: Transport,
        *,
        max_cost: float | None = None,
        unchecked: bool = False,
        progress: bool | Report = True,
    ) -> None:
        self._transport, self._progress = transport, progress
        self._defaults = terms(None, max_cost, unchecked)
        self.url = transport.url
        self.admin = Admin(transport, progress)

    def __repr__(self) -> str:
        return f"<halfspace.Connection to {self.url}>"

    def sql(
        self,
        sql: str,
        params: Parameters = None,
        *,
        tolerance: int | None = None,
        max_cost: float | None = None,
        unchecked: bool | None = None,
    ) -> Result:
        """Answer a SELECT. `params` is a sequence for `?`, or a mapping for `:name`.

        `tolerance` buys its cells, each within that many rows, and combines them with what the
        model knew. `unchecked` gives the model's guess.
        It spends at most `max_cost`, by default 5% of the budget: it raises `CostError` if it
        cannot begin within that, and ends unchecked, with a warning, if it cannot finish.
        """
        body = _statement(sql, params) | terms(tolerance, max_cost, unchecked, self._defaults)
        # The server holds `max_cost` against a worst case, and `stop_at` against the real cost.
        limit = body.get("max_cost", ASK_ABOVE)
        try:
            reply = self._transport.call(
                "POST", "/v1/statements", body | {"max_cost": 1, "stop_at": limit}
            )
        except errors.CostError as error:
            quote = self.quote(sql, params, tolerance=tolerance)
            raise too_dear(quote.min_cost, limit, error.problem) from None
        if reply.get("stopped"):
            advice = f"it stopped at max_cost={limit:g}; ask it again to go on from there"
            reply["warnings"].append(advice)
        return Result(reply)

    def quote(self, sql: str, params: Parameters = None, *, tolerance: int | None = None) -> Quote:
        """The price of a statement, and what a `tolerance` would gain. It costs nothing."""
        body = _statement(sql, params) | terms(tolerance, 1, False)
        return Quote.of(self._transport.call("POST", "/v1/statements/quotes", body))

    def datasets(self) -> list[str]:
        """The names of those that this token may use."""
        return [view["name"] for view in self._transport.call("GET", "/v1/datasets")["items"]]

    def dataset(self, name: str) -> Dataset:
        return Dataset(self._transport, name, self._progress, self._defaults)

    def me(self) -> Json:
        """The token's `role` and `name`."""
        return dict(self._transport.call("GET", "/v1/me"))

    def cursor(self) -> Cursor:
        self._require_open()
        return Cursor(self)

    def execute(self, sql: str, params: Parameters = None) -> Cursor:
        return self.cursor().execute(sql, params)

    def commit(self) -> None:
        self._require_open()

    def rollback(self) -> None:
        """Does nothing: spent budget stays spent."""

    def close(self) -> None:
        self._transport.close()

    @property
    def closed(self) -> bool:
        return self._transport.closed

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *raised: object) -> None:
        self.close()

    def _require_open(self) -> None:
        if self.closed:
            raise errors.InterfaceError("The connection is closed.")


def _statement(sql: str, params: Parameters) -> Json:
    if isinstance(params, str | bytes):
        raise errors.ProgrammingError("params is a sequence or a mapping: write [value] for one")
    if params is None or not len(params):
        return {"sql": sql}
    return {"sql": sql, "params": dict(params) if isinstance(params, Mapping) else list(params)}


def connect(
    url: str | None = None,
    token: str | None = None,
    *,
    max_cost: float | None = None,
    unchecked: bool = False,
    timeout: float = REPLY_SECONDS,
    retries: int = 3,
    progress: bool | Report = True,
) -> Connection:
    """By default, to HALFSPACE_URL with HALFSPACE_TOKEN. Nothing is sent until the first call.

    `max_cost` and `unchecked` are defaults for every query. `retries` applies only to requests
    that can neither spend nor change anything. `progress` is False, or a function of what is being
    done and the share that is done.
    """
    transport = Transport(url, token, timeout=timeout, retries=retries)
    return Connection(transport, max_cost=max_cost, unchecked=unchecked, progress=progress)
