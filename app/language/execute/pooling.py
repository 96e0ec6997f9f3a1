"""What an aggregation or a model reads of a stack, from what each dataset's part holds."""

from collections.abc import Iterable, Sequence

from app.language.aggregates.guarantees import Checked
from app.language.aggregates.inputs import Input, Released
from app.language.execute.parts import Part, made_up
from app.language.models.pooled import Pooled
from app.language.stacks.branches import Branch, pooled
from app.language.stacks.stack import Stack
from mechanism.estimates import Estimates, Reals
from mechanism.tabulation import Tabulation


def counts(
    stack: Stack, inputs: Iterable[Input], parts: Sequence[Part], factor: float, guaranteed: bool
) -> Released:
    """Counts add, and so do the ends of their intervals, and their replicates of each number."""
    own = _behind(stack, parts)
    cells, sampling, checked = {}, dict[Tabulation, Reals](), {}
    for input_ in dict.fromkeys(inputs):
        if (table := input_.tabulation) not in cells:
            pieces = [(branch.table(table), part) for branch, part in own]
            found = [(piece, part.cells(piece.own)) for piece, part in pieces]
            cells[table] = Estimates(*(pooled([(p, e[k]) for p, e in found]) for k in range(2)))
            drawn = [(p, e) for p, part in pieces if (e := part.sampling_error(p.own)) is not None]
            sampling |= {table: pooled(drawn)} if drawn else {}
        for checklist in input_.checklists if guaranteed else ():
            lists = [(c := branch.checklist(checklist), p.checked(c.own)) for branch, p in own]
            ends = (pooled([(piece, each[k]) for piece, each in lists]) for k in range(3))
            checked[checklist] = Checked(*ends)
    changes = sum(part.changes for _, part in own)
    return Released(cells, checked if guaranteed else None, factor, stack.rows, sampling, changes)


def weighted(
    stack: Stack, inputs: Iterable[Input], parts: Sequence[Part], factor: float
) -> Released:
    """No count of it is checked, and none is bounded by the number of rows."""
    tables = {input_.tabulation for input_ in inputs}
    if any(part.records is None for _, part in _behind(stack, parts)):
        return Released({table: made_up(table) for table in tables}, None, factor, None)
    found = records(stack, parts)
    cells, sampling = {t: found.weighted(t) for t in tables}, found.weighted_sampling_errors(tables)
    return Released(cells, None, factor, None, sampling, found.changed_weight)


def records(stack: Stack, parts: Sequence[Part]) -> Pooled:
    found = [(branch, part.records) for branch, part in _behind(stack, parts) if part.records]
    assert len(found) == len(stack.branches)
    return Pooled(found)


def _behind(stack: Stack, parts: Sequence[Part]) -> list[tuple[Branch, Part]]:
    of_dataset = {part.dataset: part for part in parts}
    return [(branch, of_dataset[branch.dataset]) for branch in stack.branches]
