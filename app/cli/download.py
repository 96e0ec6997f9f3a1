"""`halfspace download`."""

import sys
from typing import Annotated

import typer

from app.cli.connection import connect
from app.cli.errors import Exit, Failure
from app.cli.options import Dataset, row_count
from app.cli.output import note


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
    with connect() as db:
        headers = db.dataset(dataset).download(sys.stdout.buffer, rows, replicates)
    if replicates:
        names = ("weight-column", "replicate-scale", "likely-factor")
        weight, scale, factor = (headers[f"x-{name}"] for name in names)
        note(
            f"Compute a statistic t with `{weight}`, and t_r with each `{weight}_r`. Then\n"
            f"    stderr = {scale} * sqrt(mean((t_r - t)^2))\n"
            f"    likely = t ± {float(factor):.3g} * stderr\n"
            "The result is unchecked."
        )
