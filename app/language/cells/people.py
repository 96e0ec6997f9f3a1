"""COUNT(DISTINCT person), on a dataset where a person can have several rows."""

from collections.abc import Iterable

from sqlglot import exp

from app.columns.types import CategoryColumn, SchemaColumn
from app.language.aggregates.calls import Call
from app.language.aggregates.estimator import Estimator
from app.language.errors import QueryError
from app.language.parse.nodes import bare
from app.language.parse.text import spell_name
from app.language.schema import Person, Schema


def listed_columns(schema: Schema) -> list[SchemaColumn]:
    """With the identifier too, or a tool that knows its table's columns could not count people."""
    if schema.person is None:
        return list(schema.columns)
    about = "Identifies the person. It is not stored, so only COUNT(DISTINCT) can take it."
    name = schema.person.column
    identifier = CategoryColumn(name=name, type="category", values=[name], description=about)
    return [*schema.columns, identifier]


def counting(call: Call, person: Person, context: Iterable[exp.Expr]) -> Call:
    """A count of identifiers is one of rows, and of distinct ones is one of first rows.

    That is right only if WHERE and GROUP BY, the `context`, treat all a person's rows alike.
    """
    if call.kind not in ("count", "distinct") or len(call.arguments) != 1:
        return call
    counted, conditions = bare(call.arguments[0]), call.conditions
    if type(counted) is exp.Case and len(counted.args["ifs"]) == 1 and not counted.this:
        (branch,), otherwise = counted.args["ifs"], counted.args.get("default")
        if otherwise is None or type(otherwise) is exp.Null:
            counted, conditions = bare(branch.args["true"]), (*conditions, branch.this)
    if type(counted) is not exp.Column or counted.name != person.column:
        return call
    for expression in (*context, *conditions) if call.kind == "distinct" else ():
        for column in expression.find_all(exp.Column):
            if column.name not in (*person.constant, person.column):
                constant = ", ".join(map(spell_name, person.constant[:12])) or "here there are none"
                detail = (
                    f"people can be counted only by columns that are constant within a person "
                    f"({constant}), and {spell_name(column.name)} is not; count rows with COUNT(*)"
                )
                raise QueryError("unsupported_sql", detail, column)
    return Call(
        "COUNT", "count", Estimator.count, (), conditions, of_people=call.kind == "distinct"
    )


def refuse_identifiers(person: Person, expressions: Iterable[exp.Expr]) -> None:
    for expression in expressions:
        for column in expression.find_all(exp.Column):
            if column.name == person.column:
                name = spell_name(person.column)
                detail = (
                    f"{name} identifies people and is not stored; only COUNT(DISTINCT {name}) works"
                )
                raise QueryError("unsupported_sql", detail, column)
