"""Datasets, from their plan to their deletion."""

from collections.abc import AsyncIterator
from functools import partial
from typing import Annotated, Any

from fastapi import Query, Request

from app.api import json_and_file, replies
from app.api.authentication import TheCaller, TheService, require_admin, router
from app.api.bodies import blocks
from app.api.openapi import errors
from app.api.requests import (
    AmendRequest,
    CheckRequest,
    DatasetName,
    DatasetRequest,
    ListParameters,
    PlanRequest,
    RevisionParameters,
    UploadParameters,
)
from app.ingest import DraftOptions, ReadOptions
from app.service.core import Service
from app.service.datasets import drafts, lifecycle, revisions, series, uploads, views
from app.service.people.access import ADMIN, look_up
from mechanism.planning.people import preview
from mechanism.planning.planner import compare

granted = router("datasets", admin_only=False)
admin = router("datasets", admin_only=True)

_FILE = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}


@granted.post("/v1/plans", response_model=replies.Comparison)
async def plan(body: PlanRequest, service: TheService) -> Any:
    """What a policy buys, beside independent noise, with advice. It touches no data."""
    schema = body.schema_
    policy = await service.slow(uploads.policy_for, schema, body.policy.given())
    project = preview if policy.people else compare
    return await service.slow(project, body.rows, policy, None if schema is None else schema.domain)


@admin.post(
    "/v1/drafts",
    response_model=replies.Draft,
    openapi_extra={"requestBody": {"required": True, "content": _FILE}},
)
async def draft_schema(
    options: Annotated[DraftOptions, Query()], request: Request, service: TheService
) -> Any:
    """The body is a file. A schema that reads it, for the admin to review. Nothing is stored."""
    return await drafts.draft(service, _file(request, service), options)


@admin.post(
    "/v1/checks",
    response_model=replies.Upload,
    response_model_exclude_unset=True,
    openapi_extra={"requestBody": {"required": True, "content": _FILE}},
)
async def check_file(
    options: Annotated[ReadOptions, Query()], request: Request, service: TheService
) -> Any:
    """The body is `{schema}` on one line, then a file. What an upload would keep of it."""
    limit = service.settings.max_body_bytes
    head, file = await json_and_file.split(_file(request, service), CheckRequest, limit)
    return await uploads.check(service, head.schema_, uploads.Upload(file, options))


@admin.post(
    "/v1/uploads",
    status_code=202,
    response_model=replies.Upload,
    response_model_exclude_unset=True,
    responses=errors(409),
    openapi_extra={"requestBody": {"required": True, "content": _FILE}},
)
async def upload_dataset(
    parameters: Annotated[UploadParameters, Query()], request: Request, service: TheService
) -> Any:
    """The body is `{name, schema, policy}` on one line, then the file. A refusal makes nothing."""
    limit = service.settings.max_body_bytes
    head, file = await json_and_file.split(_file(request, service), DatasetRequest, limit)
    upload = _upload(file, parameters)
    return await uploads.create(
        service, await _declared(service, head), upload, request.is_disconnected
    )


@admin.post("/v1/datasets", status_code=201, response_model=replies.Dataset, responses=errors(409))
async def create_dataset(body: DatasetRequest, service: TheService) -> Any:
    """Declare a dataset's public schema and its policy. It then awaits its data."""
    await service.quick(lifecycle.create, service, await _declared(service, body))
    return await service.quick(views.dataset, service, ADMIN, body.name)


@granted.get("/v1/datasets", response_model=replies.Listing[replies.Dataset], responses=errors(403))
async def list_datasets(
    parameters: Annotated[ListParameters, Query()], service: TheService, caller: TheCaller
) -> Any:
    """All datasets for the admin, and the granted ones for an analyst."""
    if parameters.deleted:
        require_admin(caller)
    return {"items": await service.quick(views.listing, service, caller, parameters.deleted)}


@granted.get("/v1/datasets/{name}", response_model=replies.Dataset, responses=errors(404))
async def show_dataset(name: DatasetName, service: TheService, caller: TheCaller) -> Any:
    """The schema, policy, plan, status and budget."""
    return await service.quick(views.dataset, service, caller, name)


@granted.get("/v1/series", response_model=replies.Listing[replies.Series])
async def list_series(service: TheService, caller: TheCaller) -> Any:
    """For an analyst, those on all of whose parts they have a grant."""
    return {"items": await service.quick(series.listing, service, caller)}


@granted.get("/v1/series/{name}", response_model=replies.Series, responses=errors(404))
async def show_series(name: DatasetName, service: TheService, caller: TheCaller) -> Any:
    """Its parts, and the columns that a statement on it has."""
    return await service.quick(series.show, service, caller, name)


@admin.patch("/v1/datasets/{name}", response_model=replies.Dataset, responses=errors(404, 409))
async def amend_dataset(name: DatasetName, body: AmendRequest, service: TheService) -> Any:
    """Replace the schema, the policy or both, while the dataset awaits its data."""
    policy = None if body.policy is None else body.policy.given()
    state = await look_up(service, ADMIN, name)
    await service.serially(
        state.id, partial(lifecycle.amend, service, state.id, body.schema_, policy)
    )
    return await service.quick(views.dataset, service, ADMIN, name)


@admin.put(
    "/v1/datasets/{name}/data",
    status_code=202,
    response_model=replies.Upload,
    response_model_exclude_unset=True,
    responses=errors(404, 409),
    openapi_extra={"requestBody": {"required": True, "content": _FILE}},
)
async def upload_data(
    name: DatasetName,
    parameters: Annotated[UploadParameters, Query()],
    request: Request,
    service: TheService,
) -> Any:
    """The body is the file: CSV, TSV, gzip, Parquet or XLSX. A dataset takes one file, once."""
    return await uploads.receive(service, name, _upload(_file(request, service), parameters))


@admin.put(
    "/v1/datasets/{name}/revision",
    response_model=replies.Revised,
    response_model_exclude_unset=True,
    responses=errors(404, 409),
    openapi_extra={"requestBody": {"required": True, "content": _FILE}},
)
async def revise_data(
    name: DatasetName,
    parameters: Annotated[RevisionParameters, Query()],
    request: Request,
    service: TheService,
) -> Any:
    """The body is the whole corrected file. It replaces the rows, on the same budget."""
    options = ReadOptions(**parameters.model_dump(exclude={"changes"}))
    upload = uploads.Upload(_file(request, service), options)
    return await revisions.revise(service, name, upload, parameters.changes)


@admin.post(
    "/v1/datasets/{name}/retry",
    status_code=202,
    response_model=replies.Dataset,
    responses=errors(404, 409),
)
async def retry_preparation(name: DatasetName, service: TheService) -> Any:
    """Prepare a `failed` dataset again. No round of its survey is drawn a second time."""
    state = await look_up(service, ADMIN, name)
    await service.serially(state.id, partial(lifecycle.retry, service, state.id))
    return await service.quick(views.dataset, service, ADMIN, name)


@admin.delete("/v1/datasets/{name}", status_code=204, responses=errors(404))
async def delete_dataset(name: DatasetName, service: TheService) -> None:
    """Erase the rows, answers and model. The ledger stays, and the name is free again."""
    state = await look_up(service, ADMIN, name)
    await service.serially(state.id, partial(lifecycle.delete, service, state.id))


async def _declared(service: Service, body: DatasetRequest) -> lifecycle.Declaration:
    return body.declaration(await service.quick(lifecycle.latest_part, service, body.series))


def _upload(file: AsyncIterator[bytes], parameters: UploadParameters) -> uploads.Upload:
    options = ReadOptions(**parameters.model_dump(exclude={"allow_duplicate"}))
    return uploads.Upload(file, options, parameters.allow_duplicate)


def _file(request: Request, service: Service) -> AsyncIterator[bytes]:
    settings = service.settings
    return blocks(request, settings.max_upload_bytes, "file_too_large", settings.wait_seconds)
