"""`halfspace grant`."""

from typing import Annotated
from urllib.parse import quote

import typer

from app.cli.client import Client
from app.cli.failure import Exit, Failure
from app.cli.options import Dataset, share_option
from app.cli.output import note, percent, say
from app.cli.refusals import RefusedError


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
) -> None:
    """Let an analyst ask a dataset, change their share, or take access away.

    A new token is shown once, and is all that goes to stdout.

    Example: halfspace grant people ana --share 20%
    """
    if revoke and (share is not None or new_token):
        raise Failure("--revoke goes with neither --share nor --new-token.", Exit.USAGE)
    grants = f"/v1/datasets/{dataset}/grants"
    step = quote(analyst, safe="", errors="replace")
    with Client() as client:
        # This comes first, so that a mistyped dataset makes no analyst.
        holders = {each["analyst"] for each in client.call("GET", grants)["items"]}
        if revoke:
            if analyst not in holders:
                raise Failure(
                    f"{analyst} has no grant on {dataset}. `halfspace status {dataset}` lists them."
                )
            client.call("DELETE", f"{grants}/{step}")
            note(f"{analyst} can no longer use {dataset}.")
            return
        _admit(client, analyst, step, new_token)
        given = client.call("PUT", f"{grants}/{step}", {"budget_share": share})
        plan = client.call("GET", f"/v1/datasets/{dataset}")["plan"]
    note(
        f"{analyst} may use {dataset}, and spend up to {percent(given['budget_share'])} of its "
        f"budget ({percent(given['remaining'])} is left to them)."
    )
    if plan and given["budget_share"] < plan["hard_query_cost"]:
        least = percent(plan["hard_query_cost"])
        note(f"A new checked query needs {least} to be left. For that, raise their --share.")


def _admit(client: Client, analyst: str, step: str, new_token: bool) -> None:
    """Make the analyst if they are new. A token is shown at once, so that no failure loses it."""
    revoked = {a["name"]: a["revoked"] for a in client.call("GET", "/v1/analysts")["items"]}
    if analyst not in revoked:
        token = _create(client, analyst)
        note(f"{analyst} is a new analyst. Their HALFSPACE_TOKEN, shown only this once:")
    elif new_token:
        token = client.call("POST", f"/v1/analysts/{step}/rotate")["token"]
        note(f"{analyst}'s old token no longer works. The new one, shown only this once:")
    elif revoked[analyst]:
        raise Failure(
            f"{analyst}'s token was revoked. --new-token lets them back in, to all their datasets."
        )
    else:
        return
    say(token)


def _create(client: Client, analyst: str) -> str:
    try:
        return str(client.call("POST", "/v1/analysts", {"name": analyst})["token"])
    except RefusedError as refused:
        if refused.code != "invalid_request":
            raise
        raise Failure(
            "An analyst's name has up to 100 characters, with no slash or control character, "
            "and starts with neither a dot nor a space.",
            Exit.USAGE,
        ) from None
