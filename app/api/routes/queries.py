"""Asking."""

from typing import Annotated, Any

from fastapi import Depends, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic_core import to_json

from app.api import replies
from app.api.authentication import TheCaller, TheService, router
from app.api.hang_ups import until_hang_up
from app.api.openapi import errors
from app.api.requests import (
    BatchRequest,
    DatasetName,
    LoneQueryRequest,
    QueryRequest,
    StatementRequest,
    SyntheticParameters,
)
from app.metrics import Metrics
from app.service.answering import compiling, path, quotes
from app.service.answering.request import Reply
from app.service.budget.receipts import as_text
from app.service.datasets.synthetic import replicates_csv, synthetic_csv
from app.service.errors import ServiceError

granted = router("queries", admin_only=False)

_REFUSALS = errors(404, 409)


def respond(metrics: Metrics, reply: Reply) -> Response:
    metrics.count_answers([reply])
    if isinstance(reply, ServiceError):
        raise reply
    # Checking each answer against its model would cost more than giving it. The tests do that.
    return Response(as_text(reply), media_type="application/json")


@granted.post("/v1/datasets/{name}/queries", response_model=replies.Answer, responses=_REFUSALS)
async def ask(
    name: DatasetName,
    body: LoneQueryRequest,
    request: Request,
    service: TheService,
    caller: TheCaller,
) -> Response:
    """One answer. A query that was answered before repeats at no charge, so a retry is safe."""
    async with until_hang_up(request):
        reply = await path.answer(service, caller, body.query(), name)
    return respond(request.app.state.metrics, reply)


async def _few_enough(request: Request, service: TheService) -> None:
    """A dependency runs before the body is validated, which for a huge batch takes seconds."""
    document = await request.json()
    if isinstance(document, dict) and isinstance(listed := document.get("queries"), list):
        compiling.require_batch_size(service, len(listed))


@granted.post(
    "/v1/datasets/{name}/batches",
    response_model=replies.Batch,
    responses=_REFUSALS,
    dependencies=[Depends(_few_enough)],
)
async def ask_many(
    name: DatasetName, body: BatchRequest, request: Request, service: TheService, caller: TheCaller
) -> Response:
    """Answers in order. A refused query gives `{error}` in its place, and the rest go on."""
    asked = [item.query() for item in body.queries]
    async with until_hang_up(request):
        results = await path.answer_all(service, caller, asked, name, body.stop_at)
    request.app.state.metrics.count_answers(results)
    shown = [{"error": r.to_json()} if isinstance(r, ServiceError) else r for r in results]
    return Response(to_json({"results": shown}), media_type="application/json")


@granted.post(
    "/v1/datasets/{name}/quotes",
    response_model=replies.Quote,
    response_model_exclude_unset=True,
    responses=_REFUSALS,
)
async def quote(
    name: DatasetName, body: QueryRequest, service: TheService, caller: TheCaller
) -> Any:
    """The most that this query can cost now. A quote is free, and reads no private value."""
    return await quotes.quote(service, caller, body.query(), name)


@granted.post("/v1/statements", response_model=replies.Result, responses=_REFUSALS)
async def run_statement(
    body: StatementRequest, request: Request, service: TheService, caller: TheCaller
) -> Response:
    """A whole SELECT, with an error on every estimate. A retry is safe."""
    async with until_hang_up(request):
        reply = await path.answer(service, caller, body.query())
    return respond(request.app.state.metrics, reply)


@granted.post(
    "/v1/statements/quotes",
    response_model=replies.StatementQuote,
    response_model_exclude_unset=True,
    responses=_REFUSALS,
)
async def quote_statement(
    body: StatementRequest, request: Request, service: TheService, caller: TheCaller
) -> Any:
    """The least and the most that this statement can cost now. It reads no private value."""
    async with until_hang_up(request):
        return await quotes.quote(service, caller, body.query())


@granted.get(
    "/v1/datasets/{name}/synthetic.csv",
    response_class=StreamingResponse,
    responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}, **_REFUSALS},
)
async def synthetic_table(
    name: DatasetName,
    parameters: Annotated[SyntheticParameters, Query()],
    service: TheService,
    caller: TheCaller,
) -> Response:
    """Made-up rows that agree with all that was released. Free, and promised nothing."""
    if parameters.replicates:
        headers, blocks = await replicates_csv(service, caller, name)
    else:
        headers, blocks = {}, await synthetic_csv(service, caller, name, parameters.rows)
    kind = "replicates" if parameters.replicates else "synthetic"
    headers["Content-Disposition"] = f'attachment; filename="{name}-{kind}.csv"'
    return StreamingResponse(blocks, media_type="text/csv", headers=headers)
