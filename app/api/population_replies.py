"""What the server sends about populations."""

import datetime as dt
from typing import Any, Literal

from pydantic import BaseModel, Field

from app.api.replies import Budget, Cap, Error, Payer, Revision, Total
from app.storage.audit_trail import DownloadKind, Ending
from app.storage.datasets import Status

_UNRECORDED = "Null if it was before such times were recorded."


class Member(BaseModel):
    name: str
    id: int
    status: Status
    epsilon: float
    delta: float
    series: str | None
    new_people: bool
    uploaded_at: dt.datetime
    deleted_at: dt.datetime | None = Field(description=_UNRECORDED)


class Population(Total):
    datasets: list[Member] = Field(description="All whose rows were accepted, deleted ones too.")


class UploadQuote(BaseModel):
    now: Total
    after: Total
    new: bool = Field(description="There is no such population yet.")
    refusal: Error | None = Field(description="Why the cap would refuse the upload, if it would.")


class CapChange(Cap):
    time: dt.datetime


class AccessPeriod(BaseModel):
    analyst: str
    budget_share: float
    since: dt.datetime | None = Field(description=_UNRECORDED)
    until: dt.datetime | None = Field(description=_UNRECORDED)
    ended: Ending | None = Field(description="Null while the analyst has this access.")


class Usage(Payer):
    queries: int | None = Field(description="Null if erased before such counts were kept.")


class Download(BaseModel):
    time: dt.datetime
    analyst: str = Field(description="Or `admin`.")
    kind: DownloadKind
    rows: int


class ReportedDataset(Member):
    policy: dict[str, Any]
    protects: Literal["rows", "people"]
    max_rows_a_person: int | None
    rows: int | None = Field(description="As analysts see it.")
    rows_exact: bool
    error_bound: int | None
    budget: Budget
    revisions: list[Revision]
    access: list[AccessPeriod]
    usage: list[Usage]
    downloads: list[Download]


class Report(Total):
    generated_at: dt.datetime
    caps: list[CapChange] = Field(description="Every cap that was set, oldest first.")
    datasets: list[ReportedDataset]
