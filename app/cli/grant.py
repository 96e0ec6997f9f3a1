"""`halfspace grant`."""

import shlex
from typing import Annotated
from urllib.parse import quote

import typer

from app.cli.client import Client
from app.cli.failure import Exit, Failure
from app.cli.options import Dataset, share_option
from app.cli.output import note, percent, say
from app.cli.refusals import RefusedError
from halfspace.admin import MODEST_SHARE


def grant(
    dataset: Dataset,
    analyst: Annotated[str, typer.Argument(help="The analyst's name. A new one gets a token.")],
    share: Annotated[
        float | None,
        share_option("The most of the budget that they may spend, such as 10%. At first, all."),
    ] = None,
    revoke: Annotated[bool, typer.Option("--revoke", help="Take this dataset away.")] = False,
    new_token: Annotated[
        bool, typer.Option("--new-token", help="Replace a lost or leaked token.")
    ] = False,
) -> None:
    """Let an analyst ask a dataset, change their share, or take access away.

    A new token is shown once, and is all that goes to stdout.

    Example: halfspace grant people ana --share 10%
    """
    if revoke and (share is not None or new_token):
        raise Failure("--revoke goes with neither --share nor --new-token.", Exit.USAGE)
    grants = f"/v1/datasets/{dataset}/grants"
    step = quote(analyst, safe="", errors="replace")
    with Client() as client:
        # This comes first, so that a mistyped dataset makes no analyst.
        shares = {g["analyst"]: g["budget_share"] for g in client.call("GET", grants)["items"]}
        if revoke:
            if analyst not in shares:
                raise Failure(
                    f"{analyst} has no grant on {dataset}. `halfspace status {dataset}` lists them."
                )
            client.call("DELETE", f"{grants}/{step}")
            note(f"{analyst} can no longer use {dataset}.")
            return
        _admit(client, analyst, step, new_token)
        # Running this again, say for a new token, must not lift an earlier cap.
        cap = shares.get(analyst, 1) if share is None else share
        given = client.call("PUT", f"{grants}/{step}", {"budget_share": cap})
    note(
        f"{analyst} may use {dataset}, and spend up to {percent(cap)} of its budget "
        f"({percent(given['remaining'])} is left to them)."
    )
    if share is None and analyst not in shares:
        modest = f"halfspace grant {dataset} {shlex.quote(analyst)} --share {percent(MODEST_SHARE)}"
        note(f"That could leave nothing for anyone else. A modest share is safer: {modest}")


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
