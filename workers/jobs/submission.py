"""From a resolved request to the arguments of the script that makes its job."""

import hashlib
import secrets
from typing import NamedTuple

from saltus.contracts.base import Contract
from saltus.methods.core.method import Plan
from saltus.version import ENGINE_VERSION
from workers.jobs.answers import Answer, answer
from workers.jobs.contracts import KINDS, Kind, Priority
from workers.jobs.snapshots import ResolvedRequest
from workers.jobs.summaries import describe_request
from workers.records.marking import Marking
from workers.records.record import WARNINGS
from workers.store.blobs import StagedBlob, stage
from workers.store.desks import Desk

_UNLIMITED = 2**53  # Lua's numbers are doubles, which hold whole numbers up to this


class Submission(NamedTuple):
    """A request that has been checked and staged in Redis, and how to run it. `submit.lua` makes a job of it."""

    desk: str
    kind: Kind
    request: StagedBlob
    about: str = ""
    """What it asks, in lines of words."""
    warnings: bytes = b"[]"
    """JSON of the warnings about the records that it uses, which its result repeats."""
    marking: str = ""
    """For a calibration that is to store marks, the JSON of a `Marking`. No cache may then answer for it."""
    jobs_to_keep: str = ""
    """The ids, with spaces between, of any jobs that are to be kept as long as scheduled runs are."""
    is_quick: bool = False
    """Whether its plan shows that it takes a few milliseconds."""
    priority: Priority = "batch"
    is_fresh: bool = True
    """Whether to compute it even if an equal request is in the cache, or is running."""

    answer: Answer = Answer()

    def script_arguments(self, job_id: str, limits: tuple[float, ...] = (_UNLIMITED,) * 4) -> list[str | bytes | float]:
        """`limits` are on the desk's queued jobs, on their bytes, on the bytes that it stores, and on those of the cache."""
        identity = f"{ENGINE_VERSION}\n{self.kind}\n{self.request.id}\n".encode() + self.warnings
        of_request = (self.kind, hashlib.sha256(identity).hexdigest(), *self.request, self.about, self.warnings)
        of_run = (self.priority, int(self.is_fresh or bool(self.marking)), self.marking, self.desk, int(self.is_quick))
        return [job_id, *of_request, *of_run, self.jobs_to_keep, *limits, *self.answer.result, *self.answer[1:]]


def new_job_id() -> str:
    return secrets.token_hex(16)


def prepare_submission(
    desk: Desk,
    kind: Kind,
    as_given: Contract,
    resolved: ResolvedRequest,
    key: str | None = None,
    may_answer: bool = False,
) -> Submission:
    """Plans a resolved request, and stages it in Redis. `key` names the caller's API key. Raises InvalidRequest.

    With `may_answer`, it computes a price too, if that is quicker than handing it to a worker.
    """
    request, given = resolved.request, vars(as_given)
    plan, earlier_job = KINDS[kind].plan(request), given.get("explain_since")
    return Submission(
        desk.name,
        kind,
        stage(desk, request.canonical().encode(), is_request=True),
        about="\n".join(describe_request(request, _record_name(as_given))),
        warnings=WARNINGS.dump_json(list(resolved.warnings)),
        marking=Marking(key=key, body_version=resolved.body_version).model_dump_json() if given.get("store_as") else "",
        jobs_to_keep=earlier_job if isinstance(earlier_job, str) else "",
        is_quick=isinstance(plan, Plan) and plan.method.is_quick,
        answer=answer(desk, request, plan) if may_answer else Answer(),
    )


def _record_name(request: Contract) -> str | None:
    """Returns the name of the stored portfolio, chain or marks that a request is about, if it names any."""
    fields = vars(request)
    marks = fields.get("underlyings")
    names = (fields.get("portfolio"), fields.get("quotes"), *(marks if isinstance(marks, list) else ()))
    return next((each for each in names if isinstance(each, str)), None)
