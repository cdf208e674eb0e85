"""A job as callers see it, and the record in Redis that it is read from."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, NamedTuple, cast

from pydantic import Field, RootModel

from saltus.contracts.base import Contract, is_unset
from saltus.contracts.calibration import CalibrationRequest, CalibrationResult
from saltus.contracts.drawdown import DrawdownRequest, DrawdownResult
from saltus.contracts.inspection import DistributionRequest, DistributionResult, PathsRequest, PathsResult
from saltus.contracts.prices import PricesRequest, PricesResult
from saltus.contracts.requests import PriceRequest
from saltus.contracts.results import Answer, PriceResult, Progress
from saltus.contracts.risk import RiskRequest
from saltus.contracts.risk_results import RiskResult
from workers.scripts import decode_pairs
from workers.texts import StoredText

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
    about: str | None = Field(None, exclude_if=is_unset)
    """What was asked, in words."""
    outcome: str | None = Field(None, exclude_if=is_unset)
    """Its result, in a few words."""


class _Job(JobSummary):
    error: Failure | None
    """Present once it has failed."""


class PriceJob(_Job):
    """A job of POST /v1/price. Its `result` is present once it has succeeded."""

    kind: Literal["price"]
    """What it computes."""
    result: PriceResult | None
    """Null unless it has succeeded."""


class PricesJob(_Job):
    """A job of POST /v1/prices. Its `result` is present once it has succeeded."""

    kind: Literal["prices"]
    """What it computes."""
    result: PricesResult | None
    """Null unless it has succeeded."""


class DrawdownJob(_Job):
    """A job of POST /v1/drawdown. Its `result` is present once it has succeeded."""

    kind: Literal["drawdown"]
    """What it computes."""
    result: DrawdownResult | None
    """Null unless it has succeeded."""


class PathsJob(_Job):
    """A job of POST /v1/paths. Its `result` is present once it has succeeded."""

    kind: Literal["paths"]
    """What it computes."""
    result: PathsResult | None
    """Null unless it has succeeded."""


class DistributionJob(_Job):
    """A job of POST /v1/distribution. Its `result` is present once it has succeeded."""

    kind: Literal["distribution"]
    """What it computes."""
    result: DistributionResult | None
    """Null unless it has succeeded."""


class CalibrationJob(_Job):
    """A job of POST /v1/calibrate. Its `result` is present once it has succeeded."""

    kind: Literal["calibrate"]
    """What it computes."""
    result: CalibrationResult | None
    """Null unless it has succeeded."""


class RiskJob(_Job):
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


@dataclass(frozen=True)
class JobRecord:
    """A job's hash in Redis, from field to text, and where its result is."""

    fields: Mapping[str, str]
    result: StoredText | None = None

    @classmethod
    def of(cls, reply: list[Any]) -> "JobRecord":
        """Returns the job of a reply from `describe_job`."""
        fields, result = reply
        return cls(decode_pairs(fields), StoredText.of(result))

    @classmethod
    def announced(cls, lines: bytes) -> "JobRecord":
        """Returns the job of a message from `announcement`, given the lines after its id."""
        description, _, only_slice = lines.partition(b"\n")
        fields, text_id, size = json.loads(description)
        return cls(dict(zip(fields[::2], fields[1::2], strict=True)), StoredText(text_id, size, 1, only_slice))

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
    def about(self) -> list[str]:
        """What was asked, and then its model and its market, in words."""
        return self.fields["about"].split("\n") if "about" in self.fields else []

    @property
    def has_request(self) -> bool:
        """Release 0.1.0 kept none."""
        return "request_text" in self.fields

    @property
    def error(self) -> Failure | None:
        return Failure.model_validate_json(self.fields["error"]) if "error" in self.fields else None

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
                "about": next(iter(self.about), None),
                "outcome": self.fields.get("outcome"),
            }
        )

    def json_around_result(self) -> tuple[bytes, bytes]:
        """Returns the JSON of a `Job` before its result, and after it. A result can be large, and keeps its bits."""
        unclosed_summary = self.summary().model_dump_json().removesuffix("}")
        error_json = self.fields.get("error", "null")
        return f'{unclosed_summary},"result":'.encode(), f',"error":{error_json}}}'.encode()

    def _time(self, name: str) -> datetime | None:
        if name not in self.fields:
            return None
        return datetime.fromtimestamp(float(self.fields[name]), UTC)
