"""Populations: the total of all datasets on the same people, its cap, and the auditor's report."""

from typing import Any

from app.api.authentication import TheService, router
from app.api.openapi import errors
from app.api.population_replies import Population, Report, UploadQuote
from app.api.replies import Listing
from app.api.requests import CapRequest, PopulationName, UploadQuoteRequest
from app.service.datasets import populations, report
from app.storage.populations import Membership

admin = router("populations", admin_only=True)


@admin.get("/v1/populations", response_model=Listing[Population])
async def list_populations(service: TheService) -> Any:
    """Each with its total and its datasets."""
    return {"items": await service.quick(populations.listing, service)}


@admin.get("/v1/populations/{name}", response_model=Population, responses=errors(404))
async def show_population(name: PopulationName, service: TheService) -> Any:
    """The total of its datasets' whole epsilons and deltas, deleted ones included."""
    return await service.quick(populations.show, service, name)


@admin.put("/v1/populations/{name}", response_model=Population, responses=errors(409))
async def cap_population(name: PopulationName, body: CapRequest, service: TheService) -> Any:
    """Set the cap, and make the population if it is new."""
    changes = body.model_dump(exclude_unset=True)
    return await service.quick(populations.set_cap, service, name, changes)


@admin.post("/v1/populations/{name}/quotes", response_model=UploadQuote)
async def quote_upload(name: PopulationName, body: UploadQuoteRequest, service: TheService) -> Any:
    """The total that one more dataset would bring. Nothing is stored."""
    return await service.quick(populations.quote, service, Membership(name, **body.model_dump()))


@admin.get("/v1/populations/{name}/report", response_model=Report, responses=errors(404))
async def report_population(name: PopulationName, service: TheService) -> Any:
    """For an auditor: each dataset's promise, spending, revisions, access and downloads."""
    return await service.slow(report.report, service, name)
