"""The web console."""

from fastapi import FastAPI
from fastapi.responses import PlainTextResponse


def mount_console(app: FastAPI) -> None:
    """Add `/` and `/docs`."""

    @app.get("/", include_in_schema=False)
    @app.get("/docs", include_in_schema=False)
    async def front_page() -> PlainTextResponse:
        return PlainTextResponse("Halfspace. Its API is described at /openapi.json.\n")
