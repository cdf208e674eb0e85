"""Routes for people."""

import asyncio
from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import FileResponse, HTMLResponse

from app.problems import documented
from app.reports.pages import STATIC, page
from app.reports.report import report
from app.routes.jobs import JobId
from app.routes.shared import JobStore

router = APIRouter(tags=["Jobs"])

_PLOTLY = find_spec("plotly")  # only its script is used, so it is never imported
assert _PLOTLY is not None
_ASSETS = {
    path.name: path for path in (*STATIC.iterdir(), Path(str(_PLOTLY.origin)).parent / "package_data" / "plotly.min.js")
}


@router.get("/", include_in_schema=False)
async def home(jobs: JobStore) -> Response:
    return page("home", jobs=(await jobs.page(None, 50, None, None)).jobs)


@router.get("/assets/{name}", include_in_schema=False)
async def asset(name: str) -> Response:
    if name not in _ASSETS:
        raise HTTPException(404)
    return FileResponse(_ASSETS[name], headers={"Cache-Control": "max-age=3600"})


@router.get("/v1/jobs/{id}/report", response_class=HTMLResponse, responses=documented(404, 422, 503))
async def job_report(job_id: JobId, jobs: JobStore) -> Response:
    """A page with the job's figures and charts, live while it runs."""
    record = await jobs.get(job_id)
    return await asyncio.to_thread(lambda: page("report", report=report(record)))
