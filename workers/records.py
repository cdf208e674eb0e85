"""A job as callers see it, and the record in Redis that it is read from."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal, cast

from saltus.contracts.base import Contract
from saltus.contracts.calibration import CalibrationRequest, CalibrationResult
from saltus.contracts.drawdown import DrawdownRequest, DrawdownResult
from saltus.contracts.inspection import DistributionRequest, DistributionResult, PathsRequest, PathsResult
from saltus.contracts.requests import PriceRequest
from saltus.contracts.results import Answer, PriceResult, Progress
from saltus.contracts.risk import RiskRequest, RiskResult

REQUEST_TYPES: dict[str, type[Contract]] = {
    "price": PriceRequest,
    "drawdown": DrawdownRequest,
    "paths": PathsRequest,
    "distribution": DistributionRequest,
    "calibrate": CalibrationRequest,
    "risk": RiskRequest,
}
"""The contract of the request, for each kind of job."""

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
class JobRecord:
    """A job's hash in Redis, from field to text. The result stays JSON until somebody needs it parsed."""

    fields: Mapping[str, str]

    @property
    def id(self) -> str:
        return self.fields["id"]

    @property
    def kind(self) -> Kind:
        return cast(Kind, self.fields["kind"])

    @property
    def status(self) -> Status:
        return cast(Status, self.fields["status"])

    @property
    def ended(self) -> bool:
        return self.status not in ("queued", "running")

    @property
    def revision(self) -> int:
        """A number that rises with every change to the job."""
        return int(self.fields["revision"])

    @property
    def result_json(self) -> str:
        """The result as it was stored, or `null` unless the job has succeeded."""
        return self.fields.get("result", "null")

    def earlier_progress(self) -> list[Progress]:
        """Returns the path counts and estimates that were kept as the job ran, oldest first."""
        return [Progress.model_validate_json(line) for line in self.fields.get("trail", "").splitlines()]

    def summary(self) -> JobSummary:
        """Returns the job without its result or its error."""
        return JobSummary.model_validate(
            {
                "id": self.id,
                "kind": self.kind,
                "status": self.status,
                "priority": self.fields["priority"],
                "cached": "cached" in self.fields,
                "created_at": self._time("created_at"),
                "finished_at": self._time("finished_at"),
                "progress": Progress.model_validate_json(self.fields.get("progress", "{}")),
            }
        )

    def as_json(self) -> str:
        """Returns the JSON of a `Job`. The result is spliced in: it can be large, and its bits must not change."""
        unclosed_summary = self.summary().model_dump_json().removesuffix("}")
        error_json = self.fields.get("error", "null")
        return f'{unclosed_summary},"result":{self.result_json},"error":{error_json}}}'

    def _time(self, name: str) -> datetime | None:
        if name not in self.fields:
            return None
        return datetime.fromtimestamp(float(self.fields[name]), UTC)
