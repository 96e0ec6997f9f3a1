"""`halfspace history`."""

import json
from typing import Annotated

import typer

from app.cli.connection import connect
from app.cli.options import Dataset
from app.cli.output import note, print_document, say
from halfspace.dataset import Asked

_MOST_ROWS = 20


def history(
    dataset: Dataset,
    last: Annotated[int, typer.Option(min=1, metavar="N", help="How many to show.")] = 10,
    as_json: Annotated[bool, typer.Option("--json", help="Print each whole, on a line.")] = False,
) -> None:
    """Show your latest queries, with their answers and costs. The admin sees everyone's."""
    with connect() as db:
        latest = list(db.dataset(dataset).history(last))
    if not latest:
        note(f"Nothing has been asked of {dataset} yet.")
    for asked in reversed(latest):
        if as_json:
            print_document(asked.record, indent=None)
        else:
            say(f"{_heading(asked)}\n{asked.result.to_text(_MOST_ROWS, guaranteed=True)}\n")


def _heading(asked: Asked) -> str:
    query = dict(asked.query)
    text = query.pop("sql", None) or query.pop("where", None) or "all rows"
    others = [f"{k}: {json.dumps(v, ensure_ascii=False)}" for k, v in query.items() if v]
    when = f"{asked.time.astimezone():%Y-%m-%d %H:%M}  {asked.analyst}\n"
    return when + "  ".join([" ".join(text.split()), *others])
