"""A job as Redis holds it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, cast

from saltus.contracts.results import Progress
from workers.jobs.contracts import Failure, JobSummary, Kind, Status
from workers.jobs.migration import upgrade_job_or_run
from workers.store.blobs import StoredBlob
from workers.store.desks import Desk
from workers.store.keys import key_of
from workers.store.scripts import FORMAT_VERSION, decode_pairs, run_script


@dataclass(frozen=True)
class JobRecord:
    """A job's hash in Redis, from field to text, and where its result is."""

    fields: Mapping[str, str]
    result: StoredBlob | None = None

    @classmethod
    def of(cls, reply: list[Any]) -> "JobRecord":
        """Returns the job of a reply from `describe_job`."""
        fields, result = reply
        return cls(decode_pairs(fields), StoredBlob.of(result))

    @classmethod
    def announced(cls, lines: bytes) -> "JobRecord":
        """Returns the job in the message that announces its end (see jobs.lua), given the lines after its id."""
        description, _, only_slice = lines.partition(b"\n")
        fields, text_id, size = json.loads(description)
        return cls(dict(zip(fields[::2], fields[1::2], strict=True)), StoredBlob(text_id, size, 1, only_slice))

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
    def needs_write_role(self) -> bool:
        """Whether cancelling it takes the role `write`: it is a run that is kept, or a fit that stores its marks."""
        return "kept" in self.fields or "stores" in self.fields

    @property
    def revision(self) -> int:
        """A number that rises with every change to the job."""
        return int(self.fields["revision"])

    @property
    def about(self) -> list[str]:
        """Lines that describe its request: what was asked, and then the model and the market."""
        return self.fields["about"].split("\n") if "about" in self.fields else []

    @property
    def needs_upgrade(self) -> bool:
        """Whether an earlier release stored it, and the migration has not reached it yet."""
        return self.fields.get("format") != str(FORMAT_VERSION)

    @property
    def error(self) -> Failure | None:
        return Failure.model_validate_json(self.fields["error"]) if "error" in self.fields else None

    def earlier_progress(self) -> list[Progress]:
        """Returns the path counts and estimates that were kept as the job ran, oldest first."""
        return [Progress.model_validate_json(line) for line in self.fields.get("trail", "").splitlines()]

    def summary(self) -> JobSummary:
        """Returns the job without its result or its error."""
        fields = self.fields
        times = {name: fields.get(name) for name in ("created_at", "finished_at")}
        return JobSummary.model_validate(
            {name: fields.get(name) for name in ("id", "kind", "status", "priority", "outcome")}
            | {name: seconds and datetime.fromtimestamp(float(seconds), UTC) for name, seconds in times.items()}
            | {"cached": "cached" in fields, "about": next(iter(self.about), None)}
            | {"progress": Progress.model_validate_json(fields.get("progress", "{}"))}
        )

    def json_around_result(self) -> tuple[bytes, bytes]:
        """Returns the JSON of a `Job` before its result, and after it. A result can be large, and keeps its bits."""
        unclosed_summary = self.summary().model_dump_json().removesuffix("}")
        error_json = self.fields.get("error", "null")
        return f'{unclosed_summary},"result":'.encode(), f',"error":{error_json}}}'.encode()


def read_job(desk: Desk, job_id: str) -> JobRecord | None:
    """Returns a job in the present format, or None if the desk has no such job."""
    upgrade_job_or_run(desk, key_of("job", job_id))
    reply = run_script(desk.redis, "read_job", desk.name, job_id)
    return JobRecord.of(reply) if reply else None
