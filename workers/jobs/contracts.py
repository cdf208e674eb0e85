"""A job as callers see it, and the request and the result of each kind."""

from datetime import datetime
from typing import Annotated, Literal, NamedTuple

from pydantic import Field, RootModel

from saltus.contracts.base import Contract
from saltus.contracts.calibration import CalibrationRequest, CalibrationResult
from saltus.contracts.drawdown import DrawdownRequest, DrawdownResult
from saltus.contracts.inspection import DistributionRequest, DistributionResult, PathsRequest, PathsResult
from saltus.contracts.prices import PricesRequest, PricesResult
from saltus.contracts.requests import PriceRequest
from saltus.contracts.results import Answer, PriceResult, Progress
from saltus.contracts.risk import RiskRequest
from saltus.contracts.risk_results import RiskResult

AnyRequest = (
    PricesRequest
    | PriceRequest
    | DrawdownRequest
    | PathsRequest
    | DistributionRequest
    | CalibrationRequest
    | RiskRequest
)
AnyResult = (
    PriceResult | PricesResult | DrawdownResult | PathsResult | DistributionResult | CalibrationResult | RiskResult
)


class Contracts(NamedTuple):
    request: type[Contract]
    result: type[AnyResult]


CONTRACTS = {
    "price": Contracts(PriceRequest, PriceResult),
    "prices": Contracts(PricesRequest, PricesResult),
    "drawdown": Contracts(DrawdownRequest, DrawdownResult),
    "paths": Contracts(PathsRequest, PathsResult),
    "distribution": Contracts(DistributionRequest, DistributionResult),
    "calibrate": Contracts(CalibrationRequest, CalibrationResult),
    "risk": Contracts(RiskRequest, RiskResult),
}
"""By the kind of job."""

Kind = Literal["price", "prices", "drawdown", "paths", "distribution", "calibrate", "risk"]
Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
Priority = Literal["interactive", "batch"]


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


class _JobWithError(JobSummary):
    error: Failure | None
    """Present once it has failed."""


class PriceJob(_JobWithError):
    """A job of POST /v1/price. Its `result` is present once it has succeeded."""

    kind: Literal["price"]
    """What it computes."""
    result: PriceResult | None
    """Null unless it has succeeded."""


class PricesJob(_JobWithError):
    """A job of POST /v1/prices. Its `result` is present once it has succeeded."""

    kind: Literal["prices"]
    """What it computes."""
    result: PricesResult | None
    """Null unless it has succeeded."""


class DrawdownJob(_JobWithError):
    """A job of POST /v1/drawdown. Its `result` is present once it has succeeded."""

    kind: Literal["drawdown"]
    """What it computes."""
    result: DrawdownResult | None
    """Null unless it has succeeded."""


class PathsJob(_JobWithError):
    """A job of POST /v1/paths. Its `result` is present once it has succeeded."""

    kind: Literal["paths"]
    """What it computes."""
    result: PathsResult | None
    """Null unless it has succeeded."""


class DistributionJob(_JobWithError):
    """A job of POST /v1/distribution. Its `result` is present once it has succeeded."""

    kind: Literal["distribution"]
    """What it computes."""
    result: DistributionResult | None
    """Null unless it has succeeded."""


class CalibrationJob(_JobWithError):
    """A job of POST /v1/calibrate. Its `result` is present once it has succeeded."""

    kind: Literal["calibrate"]
    """What it computes."""
    result: CalibrationResult | None
    """Null unless it has succeeded."""


class RiskJob(_JobWithError):
    """A job of POST /v1/risk. Its `result` is present once it has succeeded."""

    kind: Literal["risk"]
    """What it computes."""
    result: RiskResult | None
    """Null unless it has succeeded."""


_AnyJob = PriceJob | PricesJob | DrawdownJob | PathsJob | DistributionJob | CalibrationJob | RiskJob


class Job(RootModel[Annotated[_AnyJob, Field(discriminator="kind")]]):
    """One request's computation. Its `kind` says what its `result` is."""


class JobPage(Answer):
    jobs: list[JobSummary]
    """Newest first."""
    next_cursor: int | None
    """Pass it as `cursor` for the next page. Null on the last one."""
