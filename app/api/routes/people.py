"""Analysts and grants."""

from typing import Annotated, Any

from fastapi import Query

from app.api import replies
from app.api.authentication import TheCaller, TheService, router
from app.api.openapi import errors
from app.api.requests import (
    AnalystName,
    AnalystRequest,
    DatasetName,
    GrantRequest,
    RotateParameters,
)
from app.service.people import analysts

granted = router("people", admin_only=False)
admin = router("people", admin_only=True)

_GRANT = "/v1/datasets/{name}/grants/{analyst}"


@granted.get("/v1/me")
async def identify(caller: TheCaller) -> replies.Identity:
    """Whose token this is."""
    return replies.Identity(role="admin" if caller.is_admin else "analyst", name=caller.name)


@admin.post("/v1/analysts", status_code=201, responses=errors(409))
async def create_analyst(body: AnalystRequest, service: TheService) -> replies.Credentials:
    """A new analyst, who sees no dataset until given a grant."""
    token = await service.quick(analysts.create, service, body.name)
    return replies.Credentials(name=body.name, token=token)


@admin.get("/v1/analysts", response_model=replies.Listing[replies.Analyst])
async def list_analysts(service: TheService) -> Any:
    """Revoked ones too."""
    return {"items": await service.quick(analysts.everyone, service)}


@admin.post("/v1/analysts/{analyst}/rotate", responses=errors(404))
async def rotate_token(
    analyst: AnalystName, parameters: Annotated[RotateParameters, Query()], service: TheService
) -> replies.Credentials:
    """A new token. The old one stops working, and a revoked analyst is let back in."""
    name, token = await service.quick(analysts.rotate, service, analyst, parameters.restore_grants)
    return replies.Credentials(name=name, token=token)


@admin.delete("/v1/analysts/{analyst}", status_code=204, responses=errors(404))
async def revoke_token(analyst: AnalystName, service: TheService) -> None:
    """The token stops working. The analyst's grants, spending and history are kept."""
    await service.quick(analysts.revoke, service, analyst)


@admin.get(
    "/v1/datasets/{name}/grants",
    response_model=replies.Listing[replies.Grant],
    responses=errors(404),
)
async def list_grants(name: DatasetName, service: TheService) -> Any:
    """Who may ask, and what each has spent."""
    return {"items": await service.quick(analysts.grants, service, name)}


@admin.put(_GRANT, response_model=replies.Grant, responses=errors(404))
async def give_grant(
    name: DatasetName, analyst: AnalystName, service: TheService, body: GrantRequest | None = None
) -> Any:
    """Give access, or change the share. What the analyst has spent still counts against it.

    A series' name stands for each of its parts, present and future.
    """
    share = None if body is None else body.budget_share
    return await service.quick(analysts.grant, service, name, analyst, share)


@admin.delete(_GRANT, status_code=204, responses=errors(404))
async def remove_grant(name: DatasetName, analyst: AnalystName, service: TheService) -> None:
    """Take access away."""
    await service.quick(analysts.withdraw, service, name, analyst)
