"""What was asked, and what it cost."""

from typing import Annotated, Any

from fastapi import Query

from app.api import replies
from app.api.authentication import TheCaller, TheService, router
from app.api.openapi import errors
from app.api.requests import DatasetName, HistoryParameters, LedgerParameters, PageParameters
from app.service.datasets import records, views

granted = router("records", admin_only=False)
admin = router("records", admin_only=True)

Paged = Annotated[PageParameters, Query()]


@granted.get(
    "/v1/datasets/{name}/history",
    response_model=replies.Page[replies.HistoryLine],
    response_model_exclude_unset=True,
    responses=errors(404),
)
async def history(
    name: DatasetName,
    page: Annotated[HistoryParameters, Query()],
    service: TheService,
    caller: TheCaller,
) -> Any:
    """Queries with the replies that they got: everyone's for the admin, an analyst's own."""
    return await service.quick(records.history, service, caller, name, page.paging(), page.search)


@admin.get("/v1/datasets/{name}/ledger", response_model=replies.Ledger, responses=errors(404))
async def ledger(
    name: DatasetName, page: Annotated[LedgerParameters, Query()], service: TheService
) -> Any:
    """Every charge. The lines add up to `budget.spent`, and outlive the dataset."""
    return await service.quick(records.ledger, service, name, page.dataset_id, page.paging())


@admin.get(
    "/v1/datasets/{name}/halfspaces",
    response_model=replies.Page[replies.HalfspaceLine],
    responses=errors(404),
)
async def halfspaces(name: DatasetName, page: Paged, service: TheService) -> Any:
    """Every hard query, with the bounds that it put on the model."""
    return await service.quick(records.halfspaces, service, name, page.paging())


@admin.get("/v1/datasets/{name}/spending", response_model=replies.Spending, responses=errors(404))
async def spending(name: DatasetName, service: TheService) -> Any:
    """Budget spent against answers given, thinned for a chart."""
    return await service.quick(views.spending, service, name)
