"""UNION ALL of datasets' rows, which makes one stack of theirs."""

from collections.abc import Container, Sequence

from sqlglot import exp

from app.columns.fields import fold
from app.language.errors import QueryError
from app.language.parse.nodes import balanced, bare
from app.language.plan.relations import Rows
from app.language.plan.scopes import single_rows
from app.language.stacks.branches import Origin
from app.language.stacks.stack import Stack, constant, require_few_branches


def stacked(sides: Sequence[Rows], node: exp.Expr) -> Rows:
    """Where the sides differ, a hidden column that numbers them chooses among them."""
    if any(side.limit is not None for side in sides):
        raise single_rows("LIMIT cannot choose among the dataset's rows", node)
    if len({side.weighted for side in sides}) > 1:
        raise QueryError("invalid_query", "weight every side of this UNION, or none", node)
    require_few_branches(sum(len(side.stack.branches) for side in sides))
    branches = [
        (number, branch.dataset, dict(branch.origins))
        for number, side in enumerate(sides)
        for branch in side.stack.branches
    ]
    keys = {key for _, _, origins in branches for key in origins}
    keys.add(fold(marker := _unused("(side)", keys)))
    on = [exp.column(marker, quoted=True).eq(str(number)) for number in range(len(sides))]
    for number, _, origins in branches:
        origins[fold(marker)] = constant(marker, str(number))

    items = []
    for column in zip(*(side.items for side in sides), strict=True):
        name, values = column[0][0], [bare(value) for _, value in column]
        if all(value == values[0] for value in values):
            value = values[0]
        elif all(type(v) is exp.Column and fold(v.name) in keys for v in values):
            keys.add(fold(new := _unused(name, keys)))
            for number, _, origins in branches:
                origins[fold(new)] = _renamed(origins.get(fold(values[number].name)), new)
            value = exp.column(new, quoted=True)
        else:
            ifs = [exp.If(this=a.copy(), true=b.copy()) for a, b in zip(on, values, strict=True)]
            value = exp.Case(ifs=ifs[:-1], default=values[-1].copy())
        items.append((name, value))

    where = [test for test in sides[0].where if all(test in side.where for side in sides)]
    own = [[test.copy() for test in side.where if test not in where] for side in sides]
    if any(own):
        tests = [balanced(exp.And, [test, *more]) for test, more in zip(on, own, strict=True)]
        where.append(balanced(exp.Or, tests))
    stack = Stack.aligning([(dataset, origins) for _, dataset, origins in branches])
    return Rows(stack, items, where, weighted=sides[0].weighted)


def _unused(name: str, keys: Container[str]) -> str:
    while fold(name) in keys:
        name += "_"
    return name


def _renamed(origin: Origin | None, name: str) -> Origin:
    if origin is None or origin.column is None:
        return Origin(None)
    return origin._replace(column=origin.column.model_copy(update={"name": name}))
