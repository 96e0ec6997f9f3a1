"""The service's replies as columns, rows and notices."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from pygwire.messages import NoticeResponse

from app.pgwire.errors import notice
from app.pgwire.types import OF_LANGUAGE, TEXT, Type
from app.service.errors import ServiceError
from mechanism.errors import in_percent

Row = Sequence[Any]


class Column(NamedTuple):
    name: str
    type: Type


class Result(NamedTuple):
    tag: str
    columns: list[Column] | None = None
    rows: list[Row] = []  # noqa: RUF012
    notices: Sequence[NoticeResponse] = ()
    datasets: Sequence[str] = ()


QUOTE_COLUMNS = [Column("QUERY PLAN", TEXT)]

_WIDENINGS = {("int8", "float8"), ("date", "timestamp")}


def columns_of(described: Sequence[Mapping[str, Any]], margins: bool) -> list[Column]:
    """With `margins`, n_low and n_high follow each estimate n."""
    taken, columns = {column["name"] for column in described}, []
    for column in described:
        columns.append(Column(column["name"], OF_LANGUAGE[column["type"]]))
        for end in ("low", "high") if margins and column["estimated"] else ():
            name = f"{column['name']}_{end}"
            while name in taken:
                name += "_"
            taken.add(name)
            columns.append(Column(name, OF_LANGUAGE[column["type"]]))
    return columns


def of_reply(reply: Mapping[str, Any], margins: bool) -> Result:
    rows = reply["rows"]
    if margins:
        estimated = [column["estimated"] for column in reply["columns"]]
        rows = [
            list(_with_ends(estimated, *pair)) for pair in zip(rows, reply["likely"], strict=True)
        ]
    datasets = [part["dataset"] for part in reply.get("parts", [reply]) if part["dataset"]]
    columns = columns_of(reply["columns"], margins)
    return Result("SELECT", columns, rows, list(_notices(reply)), datasets)


def of_quote(quote: Mapping[str, Any]) -> Result:
    least, most = quote["min_cost"], quote["max_cost"]
    price = in_percent(most) if least == most else f"from {in_percent(least)} to {in_percent(most)}"
    lines = [f"Cost: {price} of the budget"]
    if best := (quote.get("margins") or {}).get("best"):
        now, after = best["now"], best["after"]
        lines.append(f"Margins of {best['column']}: ±{now:.4g} now, about ±{after:.4g} after")
    if refusal := quote.get("refusal"):
        lines.append(f"It would be refused: {refusal['detail']}")
    return Result("EXPLAIN", QUOTE_COLUMNS, [[line] for line in lines])


def as_described(result: Result, described: list[Column]) -> Result:
    """The client reads the rows by the types that it was told, which a value must not change."""
    columns = result.columns or []
    if len(columns) != len(described) or any(
        (given.type.name, told.type.name) not in _WIDENINGS
        and given.type != told.type
        and any(row[at] is not None for row in result.rows)
        for at, (given, told) in enumerate(zip(columns, described, strict=True))
    ):
        raise changed()
    return result._replace(columns=described)


def changed() -> ServiceError:
    detail = "the result's columns have changed since it was described; prepare the statement again"
    return ServiceError("result_changed", detail)


def _with_ends(estimated: list[bool], row: Row, ranges: Row) -> Iterator[Any]:
    for is_estimate, value, ends in zip(estimated, row, ranges, strict=True):
        yield value
        if is_estimate:
            yield from ends or (None, None)


def _notices(reply: Mapping[str, Any]) -> Iterator[NoticeResponse]:
    warnings = list(reply["warnings"])
    if weak := sum(bool(is_weak) for row in reply["weak"] for is_weak in row):
        warnings.append(f"weak estimates: {weak:,}; SET halfspace.margins = on shows their ranges")
    if reply.get("stopped"):
        warnings.append("checking stopped at halfspace.stop_at; ask again to go on")
    yield from (notice(warning, "WARNING") for warning in warnings)
    if reply["rows"] and reply["dataset"] is not None:
        cost = f"cost {in_percent(reply['cost'])} of the budget" if reply["cost"] else "no cost"
        yield notice(
            f"{reply['kind']} answer, {cost}; {in_percent(reply['budget_remaining'])} is left"
        )
