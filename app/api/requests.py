"""What clients send. Nothing is coerced, and unknown fields are errors."""

from typing import Annotated, Any, Literal, Self

from fastapi import Path
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from pydantic_core import to_json

from app.ingest import ReadOptions
from app.language import Dialect
from app.schema import MAX_COLUMNS, Schema
from app.service.answering.request import Query
from app.service.datasets import synthetic
from app.service.datasets.lifecycle import Declaration
from app.service.errors import ServiceError
from app.service.people.analysts import FIRST_SHARE
from app.storage.pages import Paging
from app.storage.populations import DEFAULT, Membership
from mechanism import policy
from mechanism.policy import MechanismName, Policy

_DATASET_NAME = r"^[A-Za-z0-9_][A-Za-z0-9_.-]{0,63}$"
# Anything that can be one step of a path: no slash or control character, and no leading dot.
_ANALYST_NAME = r"^[^\x00-\x20\x7f/\\.][^\x00-\x1f\x7f/\\]{0,99}$"

DatasetName = Annotated[str, Path(pattern=_DATASET_NAME)]
PopulationName = Annotated[DatasetName, AfterValidator(str.lower)]
_GroupName = Annotated[str, Field(pattern=_DATASET_NAME), AfterValidator(str.lower)]
AnalystName = Annotated[str, Path(pattern=_ANALYST_NAME)]


def _strictly(document: Any) -> Schema:
    # Strict validation takes text for a date only when it reads JSON itself.
    return Schema.model_validate_json(to_json(document), strict=True)


_Scalar = bool | int | float | str | None
Parameter = _Scalar | list[_Scalar]

StopAt = Annotated[
    float | None,
    Field(ge=0, le=1, description="Stop checking before the request's cost could pass this share."),
]
StrictSchema = Annotated[Schema, BeforeValidator(_strictly)]


class _Body(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class PolicyRequest(_Body):
    epsilon: float = Field(ge=policy.MIN_EPSILON, le=policy.MAX_EPSILON)
    delta: float | None = Field(
        None,
        ge=policy.MIN_DELTA,
        le=0.1,
        description="By default min(1e-6, 0.1 / rows); for people, 1e-7.",
    )
    accuracy: float | None = Field(
        None,
        ge=policy.MIN_ACCURACY,
        le=0.5,
        description="The error bound as a fraction of the rows. By default the planner picks it.",
    )
    confidence: float = Field(
        0.95, ge=0.5, le=policy.MAX_CONFIDENCE, description="That all answers are within it."
    )
    mechanism: MechanismName = Field(
        "median", description="If a table of people names none, it is chosen from the noisy count."
    )
    expected_queries: int | None = Field(None, ge=1, le=policy.MAX_QUERIES)
    m: int | None = Field(None, ge=1, le=10**9, description="For `paper-basic` only.")

    def given(self) -> dict[str, Any]:
        """As JSON, with a mechanism only if one was named."""
        document = Policy(**self.model_dump()).to_json()
        if "mechanism" not in self.model_fields_set:
            del document["mechanism"]
        return document


class PlanRequest(_Body):
    rows: int = Field(ge=1, lt=policy.MAX_ROWS + 1)
    policy: PolicyRequest
    schema_: StrictSchema | None = Field(None, alias="schema")


class _Part(_Body):
    series: _GroupName | None = Field(None, description="The series that it is a part of.")
    new_people: bool = Field(
        False,
        description="The admin vouches that a public fact, such as a year of birth, fixes for good "
        "who is in this part and in no other.",
    )

    @model_validator(mode="after")
    def _in_a_series(self) -> Self:
        if self.new_people and self.series is None:
            raise ValueError("new_people is said of a part of a series; name the series too")
        return self


class DatasetRequest(_Part):
    """A part of a series has by default the schema, policy and population of the latest part."""

    name: str = Field(pattern=_DATASET_NAME)
    schema_: StrictSchema | None = Field(None, alias="schema")
    policy: PolicyRequest | None = None
    population: _GroupName | None = Field(
        None, description=f"The people behind it. It may be new. By default `{DEFAULT}`."
    )

    def declaration(self, latest: Declaration | None) -> Declaration:
        schema = self.schema_ or (latest and latest.schema)
        given = self.policy.given() if self.policy else latest and latest.policy
        if not schema or not given:
            field = "policy" if schema else "schema"
            message = "Field required" + " for a series' first part" * (self.series is not None)
            fault = {"field": field, "message": message}
            raise ServiceError("invalid_request", f"{field}: {message}", errors=[fault])
        population = self.population or (latest.membership.population if latest else DEFAULT)
        membership = Membership(population, self.series, self.new_people)
        return Declaration(self.name, schema, given, membership)


class UploadQuoteRequest(_Part):
    epsilon: float = Field(ge=policy.MIN_EPSILON, le=policy.MAX_EPSILON)
    delta: float = Field(1e-6, ge=policy.MIN_DELTA, le=0.1, description="No default is larger.")


class CapRequest(_Body):
    """A field that is left out stays as it is, and null lifts its cap."""

    max_epsilon: float | None = Field(None, ge=0, le=1e9)
    max_delta: float | None = Field(None, ge=0, le=1)


class CheckRequest(_Body):
    schema_: StrictSchema = Field(alias="schema")


class AmendRequest(_Body):
    """Each part that is given replaces the old one whole."""

    schema_: StrictSchema | None = Field(None, alias="schema")
    policy: PolicyRequest | None = None


class AnalystRequest(_Body):
    name: str = Field(pattern=_ANALYST_NAME)


class GrantRequest(_Body):
    budget_share: float | None = Field(
        None,
        ge=0,
        le=1,
        description=f"The most that the analyst may spend. By default {FIRST_SHARE:g} for a new "
        "grant, and what it was for an old one.",
    )


class _Terms(_Body):
    tolerance: int | None = Field(
        None, ge=1, le=2**62, description="Buy noisy counts, each within this many rows."
    )
    max_cost: float | None = Field(
        None, ge=0, le=1, description="Refuse if it may cost more. With `tolerance`, 0.05."
    )
    unchecked: bool = Field(False, description="The model's guess: free, and promised nothing.")

    def query(self) -> Query:
        return Query(**vars(self))


class QueryRequest(_Terms):
    model_config = ConfigDict(json_schema_extra={"examples": [{"where": "age >= 65"}]})

    where: str | None = Field(None, description="A SQL condition. Without one, every row counts.")
    group_by: list[str] | None = Field(None, max_length=MAX_COLUMNS)
    sql: str | None = Field(None, description="A whole SELECT, in place of `where` and `group_by`.")


class LoneQueryRequest(QueryRequest):
    stop_at: StopAt = None


class StatementRequest(_Terms):
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"sql": "SELECT sex, AVG(age) FROM census GROUP BY sex"}]}
    )

    sql: str = Field(description="`FROM` names the dataset.")
    params: list[Parameter] | dict[str, Parameter] | None = Field(
        None, description="A list for `?` and `$1`, or an object for `:name`. `IN` takes a list."
    )
    spend: float | None = Field(
        None, ge=1e-6, le=1, description="A share of the budget, to narrow the answer with."
    )
    sampling: bool = Field(
        False, description="Add sampling error, so that likely ranges speak of the population."
    )
    dialect: Dialect = Field(
        None, description="Give the SQL the meaning that it has on `--pg-port`."
    )
    stop_at: StopAt = None


class BatchRequest(_Body):
    queries: list[QueryRequest] = Field(fail_fast=True)
    stop_at: StopAt = None


class _Parameters(BaseModel):
    model_config = ConfigDict(extra="forbid")


class UploadParameters(ReadOptions):
    allow_duplicate: bool = Field(
        False,
        description="Spend a second budget on content that was uploaded before, wholly or in part.",
    )


class RotateParameters(_Parameters):
    restore_grants: bool = Field(
        False, description="Give a revoked analyst their grants back. Otherwise they are removed."
    )


class RevisionParameters(ReadOptions):
    changes: int = Field(
        description="The most kept rows that change: 10, 100 or 1000. Analysts see this bound."
    )


class ListParameters(_Parameters):
    deleted: bool = Field(False, description="List the deleted datasets instead. Admin only.")


class SyntheticParameters(_Parameters):
    rows: int | None = Field(
        None,
        ge=1,
        le=synthetic.MAX_ROWS,
        description=f"By default as many as the dataset has, up to {synthetic.DEFAULT_ROWS:,}.",
    )
    replicates: bool = Field(
        False, description="The model's own records, with weights and replicate weights."
    )

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if self.replicates and self.rows is not None:
            raise ValueError("the replicates come with the model's own records; leave out rows")
        return self


class PageParameters(_Parameters):
    cursor: int | None = Field(None, ge=0, le=2**62, description="The last page's `next`.")
    limit: int = Field(100, ge=1, le=1000)
    order: Literal["asc", "desc"] = "asc"

    def paging(self) -> Paging:
        return Paging(self.cursor, self.limit, self.order == "desc")


class HistoryParameters(PageParameters):
    search: str = Field(
        "",
        max_length=200,
        pattern=r"^[^\x00]*$",
        description="Words that must all be in the query's text, or in its asker's name.",
    )


class LedgerParameters(PageParameters):
    dataset_id: int | None = Field(
        None, ge=1, le=2**31 - 1, description="An earlier, deleted dataset of this name."
    )
