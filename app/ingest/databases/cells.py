"""Have the engine count the rows of each cell."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from app.ingest import Problem
from app.ingest.databases import people
from app.ingest.databases.binning import Binning
from app.ingest.databases.engines.base import NUMBERS, Field, Kind
from app.ingest.databases.errors import SourceError, SourceRefusedError, no_rows
from app.ingest.databases.relation import Relation
from app.ingest.databases.vocabulary import UNKNOWN
from app.ingest.impossible_rows import impossible_rows
from app.ingest.layout.header import locate
from app.ingest.problems import Findings, plural, shown
from app.ingest.rows import Wholes
from app.ingest.values.faults import describe_moved, not_single_values
from app.ingest.values.ordered import MAX_ROWS
from app.schema import BooleanColumn, Schema


@dataclass(frozen=True)
class Cells:
    codes: NDArray[np.int32] = field(repr=False)
    """A row for each column of the schema and, with people, one for the fate of the line's rows."""
    counts: Wholes = field(repr=False)
    warnings: list[str] = field(repr=False)


def count_cells(relation: Relation, schema: Schema) -> Cells:
    """Every row is in one of the cells, or SourceRefusedError says what is wrong.

    Dropped rows are checked too. So whether the count is repeated never depends on the draw.
    """
    findings, person = Findings(), schema.person
    fields = _located(relation, schema, findings)
    columns = list(schema.columns)
    if person and person.capped_at_source:
        columns.append(BooleanColumn(name=person.first_column, type="boolean"))
    binnings = [Binning(relation, fields[column.name], column, schema) for column in columns]
    unsure = [each for each in binnings if each.expects_unknown_spellings]
    learnt: list[Binning] = []
    counted = False
    while True:
        if problems := _learn(relation, unsure):
            unchecked = [each for each in binnings if each not in unsure]
            # What a count has passed needs no second look; before any count, every column does.
            raise SourceRefusedError(problems + _learn(relation, [] if counted else unchecked))
        learnt += unsure
        codes, counts = _fetch(relation, _statement(relation, schema, binnings, fields))
        counted = True
        unsure = [each for at, each in enumerate(binnings) if (codes[at] == UNKNOWN).any()]
        if not unsure:
            break
        if any(learnt.count(each) > 1 for each in unsure):
            raise SourceError("The source's values keep changing between reads. Load from a copy.")
    if problems := _row_problems(schema, codes[len(binnings) :], counts):
        raise SourceRefusedError(problems)
    if not counts.any():
        raise no_rows()
    for binning, row in zip(binnings, codes, strict=False):
        findings.warnings += _moved(binning, row, counts)
        row %= binning.size
    if problems := impossible_rows(schema, codes, counts, None):
        raise SourceRefusedError(problems)
    return Cells(codes[: len(schema.domain.columns)], counts, findings.warnings)


def _located(relation: Relation, schema: Schema, findings: Findings) -> dict[str, Field]:
    names, problems = schema.file_columns, findings.problems
    places = locate([each.name for each in relation.fields], names, None, findings)
    fields = {n: relation.fields[at] for n, at in zip(names, places, strict=True) if at is not None}
    for name, found in fields.items():
        if found.kind is Kind.NESTED:
            problems.append(not_single_values(name))
        elif name == schema.count_column and found.kind not in NUMBERS:
            remedy = "In --query, CAST it to an integer."
            problems.append(Problem("not_number", None, name, "It holds no numbers.", remedy))
    if schema.count_column and schema.person and not schema.person.capped_at_source:
        message = "An engine can cap a person's rows, but not the units of a count."
        remedy = "Give each unit a row in --query, or upload a file."
        problems.append(Problem("option", None, schema.count_column, message, remedy))
    if problems:
        raise SourceRefusedError(problems)
    return fields


def _learn(relation: Relation, binnings: list[Binning]) -> list[Problem]:
    problems = []
    for binning in binnings:
        relation.tell(f"Reading the values of {shown(binning.column.name)}")
        problems += binning.learn()
    return problems


def _statement(
    relation: Relation, schema: Schema, binnings: list[Binning], fields: dict[str, Field]
) -> str:
    """Its columns are the codes, then those that `_row_problems` reads, then the count."""
    if (person := schema.person) and not person.capped_at_source:
        places = map(schema.domain.index, person.constant)
        constant = {at: binnings[at].size for at in places}
        codes, who = [each.code for each in binnings], fields[person.column]
        return people.capped(relation, codes, who, schema, constant)
    keys, rows = [each.key for each in binnings], "COUNT(*)"
    codes = [each.code_of(f"k{at}") for at, each in enumerate(binnings)]
    if schema.count_column is not None:
        engine, x = relation.engine, fields[schema.count_column].sql
        tests = [engine.is_number(x), f"{x} BETWEEN 0 AND {MAX_ROWS}", engine.is_whole(x)]
        valid = " AND ".join(filter(None, tests))
        codes.append(f"k{len(keys)}")
        keys.append(f"CASE WHEN {valid} THEN 0 ELSE 1 END")
        rows = f"SUM(CASE WHEN {valid} THEN CAST({x} AS {engine.integer_type}) ELSE 1 END)"
    named = ", ".join(f"{key} AS k{at}" for at, key in enumerate(keys))
    groups = f"GROUP BY {people.ordinals(len(keys))}"
    keyed = f"SELECT {named}, {rows} AS n FROM {relation.sql} {groups}"
    return f"SELECT {', '.join(codes)}, SUM(n) FROM ({keyed}) AS keyed {groups}"


def _fetch(relation: Relation, sql: str) -> tuple[NDArray[np.int32], Wholes]:
    relation.tell(f"{relation.engine.title} is counting the cells")
    codes, counts, total = [], [], 0
    for rows in relation.engine.batches(sql):
        total += sum(int(row[-1]) for row in rows)
        if total > MAX_ROWS:
            raise SourceError(f"The counts add up to more than {MAX_ROWS:,} rows.")
        numbers = np.array(rows, np.int64)
        codes.append(numbers[:, :-1].T.astype(np.int32))
        counts.append(numbers[:, -1].copy())
        relation.tell(f"Received {plural(sum(map(len, counts)), 'cell')}")
    if not counts:
        raise no_rows()
    return np.concatenate(codes, axis=1), np.concatenate(counts)


def _row_problems(schema: Schema, flags: NDArray[np.int32], counts: Wholes) -> list[Problem]:
    problems = []

    def refuse(kind: str, name: str, where: NDArray[np.bool_], message: str, remedy: str) -> None:
        if where.any():
            problems.append(Problem(kind, None, name, message, remedy, int(counts[where].sum())))

    if (person := schema.person) and not person.capped_at_source:
        remedy = "Every row must be someone's: leave out such rows with WHERE."
        nobody = flags[0] == people.NOBODY
        refuse("missing_person", person.column, nobody, "A row has no identifier.", remedy)
        for name, varies in zip(person.constant, flags[1:], strict=True):
            message = "A row's value differs from another of the same person."
            remedy = "Correct it, or take the column out of `constant`."
            refuse("not_constant", name, varies > 0, message, remedy)
    elif schema.count_column is not None:
        message = "A count is NULL, negative or not a whole number."
        refuse("out_of_range", schema.count_column, flags[0] > 0, message, "Correct it.")
    return problems


def _moved(binning: Binning, codes: NDArray[np.int32], counts: Wholes) -> list[str]:
    column, size = binning.column, binning.size
    unread = (codes == 2 * size - 1) & column.nullable
    kinds = {False: (codes >= size) & ~unread, True: unread}
    return [
        f"{describe_moved(column, rows, unread=kind)}."
        for kind, where in kinds.items()
        if (rows := int(counts[where].sum()))
    ]
