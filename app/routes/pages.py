"""Routes that serve HTML pages, and the scripts and styles that those load."""

import asyncio
from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import FileResponse, HTMLResponse

from app.problems import documented_problems
from app.reports.pages import STATIC_DIR, render_page
from app.reports.report import build_report
from app.routes.dependencies import JobId, Jobs

router = APIRouter(tags=["Jobs"])

_JOBS_ON_HOME_PAGE = 50  # as on the first page of GET /v1/jobs


def _plotly_script() -> Path:
    """Returns the script that ships in the plotly package. Nothing else of it is used, so it is never imported."""
    package = find_spec("plotly")
    assert package is not None, "plotly is a dependency"
    return Path(str(package.origin)).parent / "package_data" / "plotly.min.js"


_ASSETS = {path.name: path for path in (*STATIC_DIR.iterdir(), _plotly_script())}


@router.get("/", include_in_schema=False)
async def home(jobs: Jobs) -> Response:
    """A page that lists the recent jobs."""
    recent = await jobs.list_jobs(_JOBS_ON_HOME_PAGE)
    return render_page("home", jobs=recent.jobs)


@router.get("/assets/{name}", include_in_schema=False)
async def asset(name: str) -> Response:
    """A script or a style sheet. The name is only looked up, so it can reach no other file."""
    if name not in _ASSETS:
        raise HTTPException(404)
    return FileResponse(_ASSETS[name], headers={"Cache-Control": "max-age=3600"})


@router.get("/v1/jobs/{id}/report", response_class=HTMLResponse, responses=documented_problems(404, 422, 503))
async def job_report(job_id: JobId, jobs: Jobs) -> Response:
    """A page with the job's figures and charts, live while it runs."""
    record = await jobs.get(job_id)
    return await asyncio.to_thread(lambda: render_page("report", report=build_report(record)))
