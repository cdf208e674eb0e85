"""A job, as callers see it."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal

from saltus.contracts.base import Contract
from saltus.contracts.calibration import CalibrationRequest, CalibrationResult
from saltus.contracts.drawdown import DrawdownRequest, DrawdownResult
from saltus.contracts.inspection import DistributionRequest, DistributionResult, PathsRequest, PathsResult
from saltus.contracts.requests import PriceRequest
from saltus.contracts.results import Answer, PriceResult, Progress
from saltus.contracts.risk import RiskRequest, RiskResult

REQUESTS: dict[str, type[Contract]] = {
    "price": PriceRequest,
    "drawdown": DrawdownRequest,
    "paths": PathsRequest,
    "distribution": DistributionRequest,
    "calibrate": CalibrationRequest,
    "risk": RiskRequest,
}

Kind = Literal["price", "drawdown", "paths", "distribution", "calibrate", "risk"]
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


class Job(JobSummary):
    """One request's computation."""

    result: PriceResult | DrawdownResult | PathsResult | DistributionResult | CalibrationResult | RiskResult | None
    """Present once it has succeeded."""
    error: Failure | None
    """Present once it has failed."""


class JobPage(Answer):
    jobs: list[JobSummary]
    """Newest first."""
    next_cursor: int | None
    """Pass it as `cursor` for the next page. Null on the last one."""


@dataclass(frozen=True)
class Record:
    """A job's hash in Redis."""

    fields: Mapping[str, str]

    @property
    def ended(self) -> bool:
        return self.fields["status"] not in ("queued", "running")

    @property
    def revision(self) -> int:
        """Rises with every change."""
        return int(self.fields["revision"])

    def summary(self) -> JobSummary:
        fields = self.fields
        times = {name: datetime.fromtimestamp(float(fields[name]), UTC) for name in fields if name.endswith("_at")}
        return JobSummary.model_validate(
            {name: fields[name] for name in ("id", "kind", "status", "priority")}
            | {"cached": "cached" in fields, "finished_at": None, **times}
            | {"progress": Progress.model_validate_json(fields.get("progress", "{}"))}
        )

    def as_json(self) -> str:
        """A Job. The result is spliced in as it was stored: it can be large, and its bits must not change."""
        rest = f',"result":{self.fields.get("result", "null")},"error":{self.fields.get("error", "null")}}}'
        return self.summary().model_dump_json()[:-1] + rest
