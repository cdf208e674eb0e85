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
        """Returns the job of a message from `announcement`, given the lines after its id."""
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
    def is_stored(self) -> bool:
        """Whether it is a scheduled run, one that a change was explained from, or a fit that stores its marks."""
        return "kept" in self.fields or "stores" in self.fields

    @property
    def revision(self) -> int:
        """A number that rises with every change to the job."""
        return int(self.fields["revision"])

    @property
    def about(self) -> list[str]:
        """What was asked, and then its model and its market, in words."""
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


def read_job(desk: Desk, job_id: str) -> JobRecord | None:
    """Returns a job in the present format, or None if the desk has no such job."""
    upgrade_job_or_run(desk, key_of("job", job_id))
    reply = run_script(desk.redis, "read_job", desk.name, job_id)
    return JobRecord.of(reply) if reply else None
