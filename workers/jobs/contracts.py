"""A job as callers see it, and what each kind of job takes and gives."""

from collections.abc import Callable
from datetime import datetime
from typing import Annotated, Any, Literal, NamedTuple, Union

from pydantic import Field, RootModel, create_model

from saltus.contracts.base import Contract
from saltus.contracts.calibration import CalibrationRequest, CalibrationResult
from saltus.contracts.drawdown import DrawdownRequest, DrawdownResult
from saltus.contracts.inspection import DistributionRequest, DistributionResult, PathsRequest, PathsResult
from saltus.contracts.prices import PricesRequest, PricesResult
from saltus.contracts.requests import PriceRequest
from saltus.contracts.results import Answer, Computed, PriceResult, Progress
from saltus.contracts.risk import RiskRequest
from saltus.contracts.risk_results import RiskResult
from saltus.planning.calibration import plan_calibration
from saltus.planning.distribution import plan_distribution
from saltus.planning.drawdown import plan_drawdown
from saltus.planning.paths import plan_paths
from saltus.planning.prices import plan_prices
from saltus.planning.request import plan_price
from saltus.planning.risk import plan_risk

Kind = Literal["price", "prices", "drawdown", "paths", "distribution", "calibrate", "risk"]
Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
Priority = Literal["interactive", "batch"]


class JobKind(NamedTuple):
    request: type[Contract]
    result: type[Computed]
    plan: Callable[[Any], object]
    """Raises InvalidRequest for a request that cannot be computed, so that it never becomes a job."""


KINDS: dict[Kind, JobKind] = {
    "price": JobKind(PriceRequest, PriceResult, plan_price),
    "prices": JobKind(PricesRequest, PricesResult, plan_prices),
    "drawdown": JobKind(DrawdownRequest, DrawdownResult, plan_drawdown),
    "paths": JobKind(PathsRequest, PathsResult, plan_paths),
    "distribution": JobKind(DistributionRequest, DistributionResult, plan_distribution),
    "calibrate": JobKind(CalibrationRequest, CalibrationResult, plan_calibration),
    "risk": JobKind(RiskRequest, RiskResult, plan_risk),
}


class Failure(Answer):
    """Why a job failed."""

    code: str
    """A fixed name, for programs."""
    message: str
    """What happened."""


class JobSummary(Answer):
    id: str
    """Names the job in /v1/jobs."""
    kind: Kind
    """What it computes."""
    status: Status
    """`succeeded`, `failed` and `cancelled` are final."""
    priority: Priority
    """`batch` yields to desk requests."""
    cached: bool
    """Whether the result came from the cache."""
    created_at: datetime
    """When it was accepted."""
    finished_at: datetime | None
    """When it ended."""
    progress: Progress
    """How far it has come."""
    about: str | None = None
    """What was asked, in words."""
    outcome: str | None = None
    """Its result, in a few words."""


def _job_contract(kind: Kind, result: type[Computed]) -> type[JobSummary]:
    """Returns the contract of a whole job of one kind, such as `PriceJob`, which only the OpenAPI document uses."""
    fields: dict[str, Any] = {
        "kind": (Literal[kind], Field(description="What it computes.")),
        "error": (Failure | None, Field(description="Present once it has failed.")),
        "result": (result | None, Field(description="Null unless it has succeeded.")),
    }
    description = f"A job of POST /v1/{kind}. Its `result` is present once it has succeeded."
    return create_model(result.__name__.replace("Result", "Job"), __base__=JobSummary, __doc__=description, **fields)


JOB_CONTRACTS = {kind: _job_contract(kind, each.result) for kind, each in KINDS.items()}


class Job(RootModel[Annotated[Union[*JOB_CONTRACTS.values()], Field(discriminator="kind")]]):  # type: ignore[misc]
    """One request's computation. Its `kind` says what its `result` is."""


class JobPage(Answer):
    jobs: list[JobSummary]
    """Newest first."""
    next_cursor: int | None
    """Pass it as `cursor` for the next page. Null on the last one."""
