"""The parameters that FastAPI fills in for routes of several groups.

The functions are `async` although they await nothing, because FastAPI would run plain ones in a thread.
"""

import re
from typing import Annotated

from fastapi import Depends, Path, Request

from app.middleware.access import caller_key
from workers.jobs.job_store import JobStore, NoSuchJob
from workers.store.desks import Desk

_JOB_ID = re.compile("[0-9a-f]{32}")


async def _job_store(http_request: Request) -> JobStore:
    jobs: JobStore = http_request.state.jobs
    return jobs


async def _desk(http_request: Request) -> Desk:
    return Desk(http_request.state.settings, caller_key(http_request).desk)


async def _job_id(id: Annotated[str, Path(description="The job's `id`.")], http_request: Request) -> str:
    """Returns the id in the path. It goes into the request's log line, so anything that is no id is a 404 at once."""
    if not _JOB_ID.fullmatch(id):
        raise NoSuchJob(id)
    http_request.state.job_id = id
    return id


Jobs = Annotated[JobStore, Depends(_job_store)]
OwnDesk = Annotated[Desk, Depends(_desk)]
JobId = Annotated[str, Depends(_job_id)]
