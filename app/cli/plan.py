"""`halfspace plan`."""

from pathlib import Path
from typing import Annotated

import typer

from app.cli import policy as flags
from app.cli.connection import connect
from app.cli.files import load_schema
from app.cli.options import AsJson, row_count
from app.cli.output import print_document, print_table, say
from halfspace import PolicyError
from halfspace.admin import Admin
from halfspace.rounding import percent
from halfspace.summary import privacy
from halfspace.values import Json

_ROWS = "The table's rows; with `person`, about as many as the cap keeps."


def plan(
    rows: Annotated[int, typer.Option(parser=row_count, metavar="N", help=_ROWS)],
    epsilon: flags.Epsilon,
    delta: flags.Delta = None,
    accuracy: flags.Accuracy = None,
    confidence: flags.Confidence = None,
    mechanism: flags.Mechanism = None,
    expected_queries: flags.ExpectedQueries = None,
    m: flags.DatabaseSize = None,
    schema: Annotated[
        Path | None, typer.Option(help="Sharpens the likely error, and prices `person`.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show what a policy buys, under each mechanism. It touches no data.

    Example: halfspace plan --rows 300000 --epsilon 1 --accuracy 1%
    """
    policy = flags.read_policy(locals())
    declared = load_schema(schema).model_dump(mode="json", exclude_unset=True) if schema else None
    with connect() as db:
        comparison = compare(db.admin, rows, declared, policy)
    if as_json:
        print_document(comparison)
    else:
        _print_comparison(comparison, policy, has_schema=schema is not None)


def compare(admin: Admin, rows: int, schema: Json | None, policy: Json) -> Json:
    """A policy that names no mechanism is not refused just because the API's default fails it."""
    try:
        return admin.plan(rows, schema, **policy)
    except PolicyError as error:
        nearest = error.problem.get("suggestion") or {}
        if "mechanism" in policy or not policy.items() <= nearest.items():
            raise
    return admin.plan(rows, schema, **policy, mechanism=nearest["mechanism"])


def _likely(offer: Json) -> str:
    if offer.get("likely_error") is None:
        return ""
    return f"±{offer['likely_error']:,} rows" + (", too wide" if offer["too_small"] else "")


def _print_comparison(comparison: Json, asked: Json, has_schema: bool) -> None:
    policy = comparison["policy"]
    say(
        f"{comparison['rows']:,} rows, {privacy(policy)}, "
        f"confidence {percent(policy['confidence'])}\n"
    )
    table = [
        ["mechanism", "accuracy", "within rows", "queries guaranteed", "projected", "likely error"]
    ]
    unavailable = []
    for name, offer in comparison["mechanisms"].items():
        if offer["available"]:
            figures = offer["error_bound"], offer["queries"], offer["expected_queries"]
            spelt = ["" if figure is None else f"{figure:,}" for figure in figures]
            table.append([name, percent(offer["accuracy"]), *spelt, _likely(offer)])
        elif has_schema or not name.startswith("paper"):
            unavailable.append(f"Not available, {name}: {offer['reason']}.")
    print_table(table, right=range(1, 5))
    say("\n".join(["", *comparison["advice"], *unavailable]))
    if comparison["recommended"] is None:
        return
    if not has_schema:
        say("If a person can have several rows, plan with --schema: the rows are private then.")
    worth_typing = {*asked, "accuracy", "mechanism"}
    best = {k: v for k, v in comparison["recommended_policy"].items() if k in worth_typing}
    say(f"\nThe recommended policy, for `halfspace upload`:\n{flags.as_flags(best)}")
