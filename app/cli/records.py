"""`halfspace history` and `halfspace download`: what is free to take away."""

import datetime as dt
import json
import sys
from itertools import islice
from typing import Annotated, Any

import typer

from app.cli.client import Client, explained
from app.cli.failure import Exit, Failure
from app.cli.options import Dataset, row_count
from app.cli.output import note, percent, print_document, say
from halfspace import display
from halfspace.result import tabulated

_MOST_ROWS = 20


def history(
    dataset: Dataset,
    last: Annotated[int, typer.Option(min=1, metavar="N", help="How many to show.")] = 10,
    as_json: Annotated[bool, typer.Option("--json", help="Print each whole, on a line.")] = False,
) -> None:
    """Show your latest queries, with their answers and costs. The admin sees everyone's."""
    with Client() as client, explained():
        path = f"/v1/datasets/{dataset}/history"
        pages = client.transport.pages(path, order="desc", limit=min(last, 1000))
        lines = list(islice(pages, min(last, sys.maxsize)))
    if not lines:
        note(f"Nothing has been asked of {dataset} yet.")
    for line in reversed(lines):
        if as_json:
            print_document(line, indent=None)
        else:
            _print_line(line)


def _print_line(line: dict[str, Any]) -> None:
    result, query = tabulated(line["reply"]), dict(line["query"])
    when = dt.datetime.fromisoformat(line["time"]).astimezone()
    say(f"{when:%Y-%m-%d %H:%M}  {line['analyst']}  {result.kind}  cost {percent(result.cost)}")
    text = query.pop("sql", None) or query.pop("where", None) or "all rows"
    others = [f"{k}: {json.dumps(v, ensure_ascii=False)}" for k, v in query.items() if v]
    say("  ".join([" ".join(text.split()), *others]))
    for warning in result.warnings:
        say(f"Warning: {warning}")
    if result.rows:
        say(display.table(display.strips(result, _MOST_ROWS, guaranteed=True)))
    if len(result) > _MOST_ROWS:
        say(f"and {len(result) - _MOST_ROWS:,} more rows (see --json)")
    if any(map(any, result.weak[:_MOST_ROWS])):
        say(display.WEAK)
    say()


def download(
    dataset: Dataset,
    replicates: Annotated[
        bool, typer.Option("--replicates", help="The model's records, with replicate weights.")
    ] = False,
    rows: Annotated[
        int | None, typer.Option(parser=row_count, metavar="N", help="How many rows to make up.")
    ] = None,
) -> None:
    """Write a synthetic table as CSV, or replicate weights for errors on any statistic.

    Both are free, and neither is checked.

    Example: halfspace download census --replicates > replicates.csv
    """
    if replicates and rows:
        raise Failure("Choose one of --replicates and --rows.", Exit.USAGE)
    if sys.stdout.isatty():
        raise Failure(f"This writes a large file. Send it to one: > {dataset}.csv", Exit.USAGE)
    path = f"/v1/datasets/{dataset}/synthetic.csv"
    with (
        Client() as client,
        explained(),
        client.transport.download(path, rows=rows, replicates=replicates) as response,
    ):
        sys.stdout.buffer.writelines(response.iter_bytes())
    if replicates:
        names = ("Weight-Column", "Replicate-Scale", "Likely-Factor")
        weight, scale, factor = (response.headers[f"X-{name}"] for name in names)
        note(
            f"Compute a statistic t with `{weight}`, and t_r with each `{weight}_r`. Then\n"
            f"    stderr = {scale} * sqrt(mean((t_r - t)^2))\n"
            f"    likely = t ± {float(factor):.3g} * stderr\n"
            "The result is unchecked."
        )
