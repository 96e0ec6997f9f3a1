"""Puts the server together."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager, closing, nullcontext
from importlib.metadata import version

from fastapi import FastAPI

from app.api.openapi import Api
from app.api.problems import handle_errors
from app.api.request_log import RequestLog
from app.api.routes import datasets, health, people, populations, queries, records
from app.console import mount_console
from app.logs import log
from app.metrics import Metrics
from app.service.background import Background
from app.service.core import Service
from app.settings import Settings
from app.storage.opening import open_database
from app.throttle import Throttle
from mechanism.privacy.noise import Noise, SecureNoise

_DESCRIPTION = (
    "Counting queries on private tables, under differential privacy. Every cost and budget is a "
    "share of the dataset's whole budget, from 0 to 1."
)


WayIn = Callable[[Service, Throttle, Metrics], AbstractAsyncContextManager[object]]


def create_app(
    settings: Settings | None = None, noise: Noise | None = None, beside: WayIn | None = None
) -> FastAPI:
    """Settings come from the environment by default. `noise` is for tests.

    `beside` is another way in, which is open for as long as this one and shares its limits.
    """
    chosen = settings or Settings.from_environment()

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        with closing(await asyncio.to_thread(open_database, chosen.database_url)) as database:
            service = app.state.service = Service(chosen, database, noise or SecureNoise())
            background = Background(service)
            background.start()
            log("started")
            shared = service, app.state.throttle, app.state.metrics
            try:
                async with beside(*shared) if beside else nullcontext():
                    yield
            finally:
                await asyncio.to_thread(background.stop)
                await asyncio.to_thread(service.close)
        log("stopped")

    app = Api(
        title="Halfspace",
        version=version("halfspace"),
        description=_DESCRIPTION,
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        separate_input_output_schemas=False,
        generate_unique_id_function=lambda route: route.name,
        # FastAPI's own telemetry would export exceptions' messages.
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
    )
    app.state.throttle = Throttle(chosen.requests_per_second, chosen.requests_at_once)
    app.state.metrics = Metrics()
    app.add_middleware(RequestLog, metrics=app.state.metrics)
    handle_errors(app)
    for routes in (
        queries.granted,
        datasets.granted,
        datasets.admin,
        people.granted,
        people.admin,
        populations.admin,
        records.granted,
        records.admin,
        health.public,
        health.admin,
    ):
        app.include_router(routes)
    mount_console(app)
    return app
