"""Why a request was not carried out. The words depend on public state alone."""

from typing import Any

from app.language import QueryError
from mechanism.errors import PolicyError, RefusalError


class ServiceError(Exception):
    """`code` is stable, `detail` says what to do, and `extra` goes into the reply beside them."""

    def __init__(self, code: str, detail: str, **extra: Any) -> None:
        super().__init__(detail)
        self.code, self.detail = code, detail
        self.extra = {name: value for name, value in extra.items() if value is not None}

    def to_json(self) -> dict[str, Any]:
        return {"code": self.code, "detail": self.detail, **self.extra}


class RevisedError(RefusalError):
    """The rows that a request was planned for have been replaced."""

    code = "dataset_changed"

    def __init__(self) -> None:
        super().__init__("the dataset was revised meanwhile; ask again")


def refusal(error: RefusalError | QueryError) -> ServiceError:
    if isinstance(error, QueryError):
        place = {"position": error.position, "length": error.length}
        return ServiceError(error.code, str(error), **place, suggestions=error.suggestions)
    suggestion = error.suggestion if isinstance(error, PolicyError) else None
    return ServiceError(error.code, str(error), suggestion=suggestion)


def no_dataset(name: str) -> ServiceError:
    detail = (
        f"there is no dataset {name!r} that you may use; check its name in your list of datasets"
    )
    return ServiceError("not_found", detail)


def unavailable() -> ServiceError:
    detail = "the server could not complete this; try again, and what was answered will repeat"
    return ServiceError("unavailable", detail)


def busy() -> ServiceError:
    detail = "the dataset is busy with other requests; try again, and what was answered will repeat"
    return ServiceError("busy", detail)
