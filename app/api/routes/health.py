"""For load balancers and monitoring."""

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST

from app.api import replies
from app.api.authentication import TheService, router
from app.api.openapi import errors
from app.service.datasets import views

public = APIRouter(tags=["health"])
admin = router("health", admin_only=True)


@public.head("/healthz", include_in_schema=False)
@public.get("/healthz")
async def alive() -> replies.Health:
    """The process is running."""
    return replies.Health()


@public.head("/readyz", include_in_schema=False)
@public.get("/readyz", responses=errors(503))
async def ready(service: TheService) -> replies.Health:
    """The process can read its database, which has not been restored from a backup."""
    service.high_water.require_serving()
    await service.quick(views.probe, service)
    return replies.Health()


@admin.get("/metrics", response_class=PlainTextResponse)
async def metrics(request: Request, service: TheService) -> Response:
    """In Prometheus's text format."""
    text = await service.quick(request.app.state.metrics.render, service)
    return Response(text, media_type=CONTENT_TYPE_LATEST)
