"""What the server sends. Costs and budgets are shares of the dataset's whole budget, 0 to 1."""

import datetime as dt
from typing import Any, Generic, Literal, TypeVar

from pydantic import BaseModel, Field

from app.storage.datasets import Status
from mechanism.policy import MechanismName
from mechanism.records import Kind

T = TypeVar("T")

Value = int | float | str | None


class FieldFault(BaseModel):
    field: str
    message: str


class FileFault(BaseModel):
    kind: str
    line: int | None
    column: str | None
    message: str
    remedy: str
    count: int
    lines: list[int] = Field(description="The first 100 lines that have the fault.")


class Purchase(BaseModel):
    """What to buy instead: the same groups, for one charge."""

    tolerance: int
    cost: float


class Cap(BaseModel):
    max_epsilon: float | None
    max_delta: float | None


class Total(Cap):
    """Of a population: its datasets' whole epsilons and deltas, deleted ones included."""

    name: str
    epsilon: float
    delta: float


class Error(BaseModel):
    code: str = Field(description="Stable: programs may rely on it.")
    detail: str
    position: int | None = Field(None, description="Where in the query's text, counted from 0.")
    length: int | None = None
    suggestions: list[str] = []
    offer: Purchase | None = None


class Problem(Error):
    status: int
    title: str
    errors: list[FieldFault] = Field([], description="With `invalid_request`.")
    problems: list[FileFault] = Field([], description="With a refused file.")
    suggestion: dict[str, Any] | None = Field(None, description="A nearby policy that works.")
    population: Total | None = Field(None, description="What a refused upload would bring.")
    earlier: str | None = Field(None, description="With `duplicate_upload`: the dataset.")
    overlap: float | None = Field(None, description="About what share of the smaller is in both.")


class Listing(BaseModel, Generic[T]):
    items: list[T]


class Page(Listing[T], Generic[T]):
    next: int | None = Field(description="The `cursor` for the next page; null on the last.")


class Health(BaseModel):
    status: Literal["ok"] = "ok"


class Identity(BaseModel):
    role: Literal["admin", "analyst"]
    name: str


class Credentials(BaseModel):
    name: str
    token: str = Field(description="Shown this once.")


class Analyst(BaseModel):
    name: str
    created_at: dt.datetime
    revoked: bool
    grants: list[str] = Field([], description="The datasets' names.")


class Budget(BaseModel):
    spent: float
    remaining: float


class Grant(BaseModel):
    analyst: str
    budget_share: float
    spent: float
    remaining: float = Field(description="Of the share, and at most what the dataset has left.")
    revoked: bool = Field(False, description="The analyst's token is, so they cannot use it.")


_FALLBACK = "With `person`: how the plan departs from a policy that buys nothing."


class Outlook(BaseModel):
    """A projection from the plan, with no data."""

    likely_error: int = Field(description="The half-width of a typical likely range, in rows.")
    too_small: bool = Field(description="The table is too small to learn much from.")
    prospects: list[str]
    fallback: str | None = Field(None, description=_FALLBACK)


class Revision(BaseModel):
    number: int
    time: dt.datetime
    changes: int = Field(description="The admin's bound on the rows that changed.")


class Series(BaseModel):
    name: str
    parts: list[str] = Field(description="Those that can answer, in the order of their uploads.")
    rows: int
    rows_exact: bool
    schema_: dict[str, Any] = Field(alias="schema", description="The parts' columns, and `part`.")
    unaligned: dict[str, str] = Field(description="Why a column cannot be used across the parts.")


class Dataset(BaseModel):
    name: str
    id: int | None = Field(description="For the admin only.")
    status: Status
    rows: int | None
    rows_exact: bool = Field(
        True,
        description="False with `person`, where `rows` is a noisy count, and after a revision.",
    )
    revision: int = Field(0, description="How many times the rows have been replaced.")
    revisions: list[Revision] = []
    changes_left: int | None = Field(None, description="For the bounds of further revisions.")
    reason: str | None = Field(None, description="Why no plan could be made from that count.")
    schema_: dict[str, Any] = Field(alias="schema", description="As it was declared.")
    policy: dict[str, Any] = Field(description="From the upload on, with defaults filled in.")
    plan: dict[str, Any] | None = Field(description="Figures that depend on the mechanism.")
    outlook: Outlook | None = None
    hard_queries: int
    max_hard_queries: int | None
    answered: int = Field(description="Easy, hard and direct counts so far.")
    budget: Budget
    share: Grant | None = Field(description="An analyst's own grant.")
    progress: float
    series: str | None = None
    population: str | None = Field(None, description="For the admin only.")
    new_people: bool | None = Field(None, description="For the admin only.")
    dropped_rows: int | None = Field(None, description="For the admin only: those over the cap.")


class Offer(BaseModel):
    """What one mechanism buys with the policy."""

    available: bool
    queries: int = Field(description="Guaranteed, whatever is asked.")
    expected_queries: int | None = Field(description="For typical queries: not a promise.")
    expected_queries_basis: str | None
    accuracy: float | None
    error_bound: int | None
    likely_error: int | None = Field(
        None, description="In rows, for a typical count: a projection."
    )
    too_small: bool | None = None
    reason: str | None = Field(description="Why it is not available.")


class Comparison(BaseModel):
    rows: int
    policy: dict[str, Any] = Field(
        description="With defaults filled in; with `person`, none that follows from `rows`."
    )
    plan: dict[str, Any] = Field(description="Figures that depend on the mechanism.")
    mechanisms: dict[str, Offer]
    recommended: MechanismName | None = Field(description="Null with `person`.")
    recommended_policy: dict[str, Any] = Field(description="With `person`, the same as `policy`.")
    advice: list[str]
    fallback: str | None = Field(None, description=_FALLBACK)


class Draft(BaseModel):
    schema_: dict[str, Any] = Field(alias="schema")
    rows: int
    warnings: list[str]
    file_columns: list[str] = Field(description="Every usable name in the file.")


class Upload(BaseModel):
    rows: int
    dropped_rows: int = Field(0, description="With `person`: those over the cap, not in `rows`.")
    warnings: list[str]
    population: Total | None = Field(None, description="With this upload, if it was one.")


class Revised(BaseModel):
    revision: int
    rows: int
    dropped_rows: int = Field(0, description="With `person`: those over the cap, not in `rows`.")
    warnings: list[str]
    changes_left: int = Field(description="For the bounds of further revisions.")


_LIKELY = "Calibrated, not guaranteed. Absent only from history that is older than such ranges."
_WEAK = "The estimate is too uncertain to use."


class Count(BaseModel):
    count: int
    fraction: float
    stderr: float | None = None
    likely: tuple[int, int] | None = Field(None, description=_LIKELY)
    weak: bool = Field(False, description=_WEAK)
    unclipped: int | None = Field(None, description="A noisy count as drawn; it may be negative.")
    interval: tuple[int, int] | None
    kind: Kind


class Statistic(BaseModel):
    aggregate: str
    value: Value
    stderr: float | None = Field(None, description="In days for a date, and minutes for a time.")
    likely: tuple[Value, Value] | None = Field(None, description=_LIKELY)
    weak: bool = Field(False, description=_WEAK)
    interval: tuple[Value, Value] | None
    kind: Kind
    warnings: list[str]


class Refusal(BaseModel):
    error: Error


class _Group(BaseModel):
    key: dict[str, bool | Value]


class CountGroup(Count, _Group):
    pass


class StatisticGroup(Statistic, _Group):
    pass


class RefusedGroup(Refusal, _Group):
    pass


class _Charged(BaseModel):
    revision: int = Field(0, description="Of the rows that it describes.")
    cost: float
    budget_remaining: float
    warnings: list[str] = []


class CountAnswer(_Charged, Count):
    pass


class StatisticAnswer(Statistic, _Charged):
    pass


class GroupedAnswer(_Charged):
    groups: list[CountGroup | StatisticGroup | RefusedGroup]
    offer: Purchase | None = None
    unfinished: bool = Field(False, description="In history: a charge whose query had no reply.")


Answer = CountAnswer | StatisticAnswer | GroupedAnswer


class Batch(BaseModel):
    results: list[Answer | Refusal]


class Quote(BaseModel):
    max_cost: float
    refusal: Error | None = Field(description="Why the query would be refused now, if it would.")
    offer: Purchase | None = None


class ResultColumn(BaseModel):
    name: str
    type: str = Field(description="text, integer, number, boolean, date, time or timestamp.")
    estimated: bool
    role: str | None = Field(None, description="The column of a model's result that it is.")


class FittedModel(BaseModel):
    function: str
    ratio: str | None = Field(description="What EXP(estimate) is called, as `odds ratio`.")
    rows: int = Field(description="An estimate of the rows that it was fitted on.")
    left_out: int = Field(description="An estimate of those left out for a NULL.")
    confidence: float = Field(description="Of `ci_low` and `ci_high`.")


class ResultPart(BaseModel):
    dataset: str
    revision: int
    kind: Kind
    cost: float
    budget_remaining: float


class Table(BaseModel):
    """`stderr`, `likely`, `intervals` and `weak` are shaped like `rows`, with nulls in the gaps."""

    columns: list[ResultColumn]
    rows: list[list[bool | Value]]
    stderr: list[list[float | None]]
    likely: list[list[tuple[bool | Value, bool | Value] | None]]
    intervals: list[list[tuple[bool | Value, bool | Value] | None]] = Field(
        description="Guaranteed."
    )
    weak: list[list[bool | None]]
    models: list[FittedModel] = []
    sampling: bool = Field(False, description="The likely ranges hold sampling error too.")
    totals: list[list[bool]] | None = Field(
        None, description="Shaped like `rows`: the NULLs that stand for a total, if there are any."
    )
    warnings: list[str]


class Result(Table):
    """A statement's table, and how it was answered."""

    stopped: bool = Field(False, description="It reached `stop_at`; ask again to go on.")
    dataset: str | None
    revision: int | None = Field(None, description="Of the rows that it describes.")
    kind: Kind
    cost: float
    budget_remaining: float | None = Field(description="Null if the statement names no dataset.")
    parts: list[ResultPart] | None = Field(
        None,
        description="For a series or several datasets. `cost` is then the largest of theirs, and "
        "`budget_remaining` the least.",
    )
    interval_confidence: float | None = Field(
        None, description="With `parts`: the chance, at least, that the guaranteed intervals hold."
    )


class ColumnMargins(BaseModel):
    column: str
    now: float
    after: float


class Margins(BaseModel):
    """The ± of the likely ranges, shaped like `rows`. The model predicts those `after` buying."""

    result: Table = Field(description="The unchecked result, whose rows these margins follow.")
    now: list[list[float | None]]
    after: list[list[float | None]]
    best: ColumnMargins | None = Field(description="The means of the column that gains most.")
    narrows: bool = Field(description="Whether that column's margins fall by a tenth or more.")


class SpendOffer(BaseModel):
    spend: float
    cost: float


class QuotedPart(BaseModel):
    dataset: str
    min_cost: float
    max_cost: float


class StatementQuote(BaseModel):
    min_cost: float = Field(description="What it will cost in any case: a purchase.")
    max_cost: float = Field(description="What it costs if all its counts are hard.")
    refusal: Error | None = Field(description="Why it would be refused now, if it would.")
    margins: Margins | None = Field(None, description="For a purchase, where there is a model.")
    offer: Purchase | SpendOffer | None = Field(
        None, description="One that narrows, if this one does not."
    )
    parts: list[QuotedPart] | None = Field(
        None, description="For several datasets. The costs above are then the largest of theirs."
    )


class _Line(BaseModel):
    time: dt.datetime
    analyst: str = Field(description="Or `admin`.")


class HistoryLine(_Line):
    number: int
    query: dict[str, Any]
    reply: Answer | Result


class HalfspaceLine(_Line):
    number: int
    condition: str
    answer: int
    low: int
    high: int


class LedgerLine(_Line):
    number: int | None = Field(description="Null for an open reservation.")
    kind: Literal["survey", "verdict", "count", "direct", "forfeit", "reserved"]
    cost: float
    amount: int = Field(description="The cost exactly, in units of 2^-60.")
    answered: int
    condition: str | None


class Ledger(Page[LedgerLine]):
    budget: Budget


class SpendingPoint(BaseModel):
    answered: int
    spent: float


class Baselines(BaseModel):
    """How many queries independent noise buys with the same budget and the same promise."""

    laplace: int
    gaussian: int


class Payer(BaseModel):
    analyst: str | None = Field(description="Or `admin`; null for the survey.")
    spent: float
    kinds: dict[str, float] = Field(description="The same, by the kinds of the ledger's lines.")
    first_asked: dt.datetime | None = None
    last_asked: dt.datetime | None = None
    revoked: bool = False


class Spender(Payer):
    queries: int = Field(description="Lines in the history.")


class Spending(BaseModel):
    by: list[Spender] = Field([], description="Who spent what, the largest first.")
    points: list[SpendingPoint]
    baselines: Baselines | None = Field(description="Null until the upload.")
