"""`halfspace population`."""

from typing import Annotated

import typer

from app.cli.connection import connect
from app.cli.errors import Exit, Failure
from app.cli.options import AsJson, group_name, number
from app.cli.output import print_document, print_table, say
from halfspace import summary
from halfspace.values import Json


def population(
    name: Annotated[
        str | None, typer.Argument(callback=group_name, help="Without one, lists them all.")
    ] = None,
    max_epsilon: Annotated[
        float | None, typer.Option(parser=number, metavar="X", help="Cap the total epsilon.")
    ] = None,
    max_delta: Annotated[
        float | None, typer.Option(parser=number, metavar="X", help="Cap the total delta.")
    ] = None,
    no_cap: Annotated[bool, typer.Option("--no-cap", help="Lift each cap not given.")] = False,
    as_json: AsJson = False,
) -> None:
    """Show or cap the total privacy loss of all datasets on the same people.

    Example: halfspace population patients --max-epsilon 3
    """
    limits = {"max_epsilon": max_epsilon, "max_delta": max_delta}
    changes = {field: most for field, most in limits.items() if most is not None or no_cap}
    if name is None and changes:
        raise Failure("A cap needs a population's name, such as default.", Exit.USAGE)
    with connect() as db:
        if name is None:
            shown = {"items": db.admin.populations()}
        else:
            shown = db.admin.cap(name, **changes) if changes else db.admin.population(name)
    if as_json:
        print_document(shown)
    elif name is None:
        _print_listing(shown)
    else:
        print_population(shown)


def print_population(shown: Json) -> None:
    total = [["population", shown["name"]], ["total", summary.privacy(shown)]]
    print_table([*total, ["cap", summary.cap(shown)]])
    if shown["datasets"]:
        say()
        heading = ["dataset", "status", "epsilon", "delta", "series", "uploaded (UTC)"]
        print_table([heading, *map(_member, shown["datasets"])], right=(2, 3))


def moment(time: str | None) -> str:
    """To the minute. The server's times are in UTC."""
    return "not recorded" if time is None else time[:16].replace("T", " ")


def _member(member: Json) -> list[str]:
    series = f"{member['series']} (new people)" if member["new_people"] else member["series"] or ""
    figures = f"{member['epsilon']:g}", f"{member['delta']:.3g}"
    return [member["name"], member["status"], *figures, series, moment(member["uploaded_at"])]


def _print_listing(listing: Json) -> None:
    rows = [
        [each["name"], str(len(each["datasets"])), summary.privacy(each), summary.cap(each)]
        for each in listing["items"]
    ]
    print_table([["population", "datasets", "total", "cap"], *rows], right=(1,))
