"""`halfspace grant`."""

from typing import Annotated

import typer

from app.cli.connection import connect
from app.cli.errors import Exit, Failure
from app.cli.options import Dataset, share_option
from app.cli.output import note, say
from halfspace import Error
from halfspace.admin import Admin
from halfspace.rounding import percent
from halfspace.values import Json


def grant(
    dataset: Dataset,
    analyst: Annotated[str, typer.Argument(help="The analyst's name. A new one gets a token.")],
    share: Annotated[
        float | None,
        share_option("The most of the budget that they may spend. At first, 10%."),
    ] = None,
    revoke: Annotated[bool, typer.Option("--revoke", help="Take this dataset away.")] = False,
    new_token: Annotated[
        bool, typer.Option("--new-token", help="Replace a lost or leaked token.")
    ] = False,
    restore_grants: Annotated[
        bool,
        typer.Option("--restore-grants", help="Give a revoked analyst back all their grants."),
    ] = False,
) -> None:
    """Let an analyst ask a dataset or a series, change their share, or take access away.

    A new token is shown once, and is all that goes to stdout.

    Example: halfspace grant people ana --share 20%
    """
    if revoke and (share is not None or new_token):
        raise Failure("--revoke goes with neither --share nor --new-token.", Exit.USAGE)
    if restore_grants and not new_token:
        raise Failure("--restore-grants goes with --new-token.", Exit.USAGE)
    with connect() as db:
        # This comes first, so that a mistyped dataset makes no analyst.
        shares = {each["analyst"]: each["budget_share"] for each in db.admin.grants(dataset)}
        known = _find(db.admin, analyst)
        analyst = analyst if known is None else known["name"]
        if revoke:
            if analyst not in shares:
                raise Failure(
                    f"{analyst} has no grant on {dataset}. `halfspace status {dataset}` lists them."
                )
            db.admin.remove_grant(dataset, analyst)
            note(f"{analyst} can no longer use {dataset}.")
            return
        _admit(db.admin, analyst, known, new_token, restore_grants)
        given = db.admin.grant(dataset, analyst, shares.get(analyst) if share is None else share)
        view = next((each for each in db.catalog() if each["name"] == dataset), None)
    plan, left = view and view["plan"], f"{percent(given['remaining'])} is left to them"
    budget = f"its budget ({left})" if view else "the budget of each part, present and future"
    most = percent(given["budget_share"])
    note(f"{analyst} may use {dataset}, and spend up to {most} of {budget}.")
    if plan and given["budget_share"] < plan["hard_query_cost"]:
        least = percent(plan["hard_query_cost"])
        note(f"A new checked query needs {least} to be left. For that, raise their --share.")


def _find(admin: Admin, name: str) -> Json | None:
    """In any case of letters, as the server does."""
    alike = [each for each in admin.analysts() if each["name"].casefold() == name.casefold()]
    return min(alike, key=lambda each: each["name"] != name, default=None)


def _admit(admin: Admin, analyst: str, known: Json | None, new_token: bool, restore: bool) -> None:
    """Make the analyst if they are new. A token is shown at once, so that no failure loses it."""
    if known is None:
        token = _create(admin, analyst)
        note(f"{analyst} is a new analyst. Their HALFSPACE_TOKEN, shown only this once:")
    elif new_token:
        token = admin.new_token(analyst, restore)
        note(f"{analyst}'s old token no longer works. The new one, shown only this once:")
    elif known["revoked"]:
        raise Failure(
            f"{analyst}'s token was revoked. --new-token lets them back in to this dataset, "
            "and with --restore-grants to all that they had."
        )
    else:
        return
    say(token)


def _create(admin: Admin, analyst: str) -> str:
    try:
        return admin.add_analyst(analyst)
    except Error as refused:
        if refused.code != "invalid_request":
            raise
        raise Failure(
            "An analyst's name has up to 100 characters, with no slash or control character, "
            "and starts with neither a dot nor a space.",
            Exit.USAGE,
        ) from None
