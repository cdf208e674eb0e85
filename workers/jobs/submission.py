"""The last step before a request becomes a job."""

from typing import NamedTuple

from saltus.contracts.base import Contract
from saltus.contracts.risk import EarlierRun
from workers.jobs.summaries import describe_request
from workers.records.marking import Marking
from workers.store.blobs import StagedBlob, stage
from workers.store.desks import Desk


class PreparedRequest(NamedTuple):
    """A request that has been checked, and is ready to be a job."""

    blob: StagedBlob
    about: str
    """What it asks, in lines of words."""
    marking: Marking | None
    """If it is to store marks. No cache may then answer for it."""
    names_records: bool
    """Whether it names anything that is stored, so that the same words may ask something else next time."""
    explained_job: str = ""
    """The id of the run that it explains the change since, which is then kept."""
    is_quick: bool = False
    """Whether its plan shows that it takes a few milliseconds."""


def prepare_request(
    desk: Desk, request: Contract, as_given: Contract, marking: Marking | None = None
) -> PreparedRequest:
    """Stages a request in Redis. `as_given` is its form before the snapshot, which names what is stored."""
    fields = vars(as_given)
    marks = fields.get("underlyings")
    names = (fields.get("portfolio"), fields.get("quotes"), *(marks if isinstance(marks, list) else ()))
    name = next((each for each in names if isinstance(each, str)), None)
    text = stage(desk, request.canonical().encode(), is_request=True)
    earlier = getattr(request, "explain_since", None)
    is_stored = isinstance(earlier, EarlierRun) and isinstance(
        fields["explain_since"], str
    )  # or the id is the caller's word
    explained_job = (earlier.job_id or "") if earlier and is_stored else ""
    return PreparedRequest(text, "\n".join(describe_request(request, name)), marking, name is not None, explained_job)
