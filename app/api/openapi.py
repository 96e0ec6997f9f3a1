"""The errors in the OpenAPI document, which FastAPI would describe as plain JSON."""

from typing import Any

from fastapi import FastAPI

from app.api.problems import MEDIA_TYPE
from app.api.replies import Problem
from app.failures import STATUS

_UNPROCESSABLE = "The request, query, policy or file is refused; `detail` says why."


def errors(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """For a route's `responses`."""
    return {status: {"model": Problem, "description": _meaning(status)} for status in statuses}


def _meaning(status: int) -> str:
    codes = ", ".join(f"`{code}`" for code, known in STATUS.items() if known == status)
    return codes or _UNPROCESSABLE


class Api(FastAPI):
    def openapi(self) -> dict[str, Any]:
        if self.openapi_schema is not None:
            return self.openapi_schema
        document = super().openapi()
        for path in document["paths"].values():
            for operation in path.values():
                _describe_errors(operation)
                if "401" in operation["responses"]:
                    operation["security"] = [{"token": []}]
        document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        for unused in ("HTTPValidationError", "ValidationError"):
            document["components"]["schemas"].pop(unused, None)
        return document


def _describe_errors(operation: dict[str, Any]) -> None:
    responses = operation["responses"]
    statuses = {int(status) for status in responses if int(status) >= 400}
    if "requestBody" in operation:
        statuses |= {400, 408, 413, 422}
    for status in sorted(statuses):
        content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
        responses[str(status)] = {"description": _meaning(status), "content": content}
