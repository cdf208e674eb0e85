"""Routes that serve HTML pages, and the scripts and styles that those load."""

from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import FileResponse, HTMLResponse
from pydantic import ValidationError

from app.http.offload import offload, read_blob, record_store
from app.http.problems import documented_problems
from app.reports.pages import STATIC_DIR, render_page
from app.reports.report import build_report
from app.reports.stored import TITLES, contents
from app.routes.dependencies import JobId, Jobs, OwnDesk
from workers.jobs.job_record import JobRecord
from workers.records.book_store import trades_json
from workers.records.marks_store import MarksStore
from workers.records.record import Collection, Unreadable
from workers.schedules.schedule import ScheduleStore
from workers.store.blobs import StoredBlob
from workers.store.desks import Desk

router = APIRouter(tags=["Jobs"])

_JOBS_ON_HOME_PAGE = 50  # as on the first page of GET /v1/jobs


def _shipped_in(package_name: str, *path: str) -> Path:
    """Returns a file that ships in a package. Nothing else of the package is used, so it is never imported."""
    package = find_spec(package_name)
    assert package is not None, f"{package_name} is a dependency"
    return Path(str(package.origin)).parent.joinpath(*path)


_SWAGGER_FILES = ("swagger-ui-bundle.js", "swagger-ui.css", "favicon-32x32.png")
_ASSET_PATHS = [
    *STATIC_DIR.iterdir(),
    _shipped_in("plotly", "package_data", "plotly.min.js"),
    *(_shipped_in("fastapi_swagger", "resources", name) for name in _SWAGGER_FILES),
]
_ASSETS = {path.name: path for path in _ASSET_PATHS}


@router.get("/docs", include_in_schema=False)
async def swagger_ui(request: Request) -> Response:
    """Swagger UI, with no script from elsewhere."""
    prefix = request.state.settings.path_prefix
    script, styles, icon = (f"{prefix}/assets/{name}" for name in _SWAGGER_FILES)
    return get_swagger_ui_html(
        openapi_url=f"{prefix}/openapi.json",
        title="Saltus - Swagger UI",
        swagger_js_url=script,
        swagger_css_url=styles,
        swagger_favicon_url=icon,
        # Swagger UI would otherwise send the document to a public validator.
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True},
    )


@router.get("/", include_in_schema=False)
async def home(jobs: Jobs, desk: OwnDesk) -> Response:
    """A page that lists the recent jobs."""
    recent = await jobs.list_jobs(desk, _JOBS_ON_HOME_PAGE)
    return render_page("home", desk.settings, jobs=recent.jobs)


@router.get("/swagger/{name}", include_in_schema=False)
@router.get("/assets/{name}", include_in_schema=False)
async def asset(name: str) -> Response:
    """A script or a style sheet. The name is only looked up, so it can reach no other file."""
    if name not in _ASSETS:
        raise HTTPException(404)
    return FileResponse(_ASSETS[name], headers={"Cache-Control": "max-age=3600"})


@router.get("/v1/jobs/{id}/report", response_class=HTMLResponse, responses=documented_problems(404, 422, 503))
async def job_report(job_id: JobId, jobs: Jobs, desk: OwnDesk) -> Response:
    """A page with the job's figures and charts, live while it runs."""
    record = await jobs.get(desk, job_id)
    return await offload(_report_page, record, await jobs.blob(record, "overview_text"), desk)


def _report_page(record: JobRecord, overview: StoredBlob | None, desk: Desk) -> Response:
    overview_json = read_blob(overview, desk.settings) if overview else None
    result_json = read_blob(record.result, desk.settings) if record.result and not overview else None
    return render_page("report", desk.settings, report=build_report(record, result_json, overview_json))


@router.get("/stored", include_in_schema=False)
def stored_data(desk: OwnDesk) -> Response:
    """A page that lists the books, the marks, the chains and the schedules."""
    records = record_store(desk)
    entries, schedules = {each: records.entries(each) for each in TITLES}, ScheduleStore(records)
    last_runs = {entry.name: schedules.runs(entry.name, 1) for entry in entries["schedules"]}
    return render_page("stored", desk.settings, titles=TITLES, entries=entries, last_runs=last_runs)


@router.get("/stored/{collection}", include_in_schema=False)
async def stored_record(collection: Collection, name: str, desk: OwnDesk) -> Response:
    """A page with one of them. Its name is in the query, as a browser would take dots in a path for folders."""
    return await offload(_record_page, collection, name, desk)


def _record_page(collection: Collection, name: str, desk: Desk) -> Response:
    records = record_store(desk)
    if collection == "underlyings":
        marks, record, _ = MarksStore(records).get(name)
        body = marks.model_dump_json().encode()
    else:
        record = records.get(collection, name)
        body = trades_json(record) if collection == "portfolios" else record.body
    try:
        lines, tables = contents(collection, body)
    except ValidationError:
        raise Unreadable(collection, name) from None
    runs = ScheduleStore(records).runs(name, _JOBS_ON_HOME_PAGE) if collection == "schedules" else []
    about = {"name": name, "collection": collection, "title": TITLES[collection], "warnings": record.metadata.warnings}
    return render_page("record", desk.settings, 200, lines=lines, tables=tables, runs=runs, **about)
