"""Routes about the service itself."""

from fastapi import APIRouter, HTTPException, Request, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from redis import RedisError

from app.capabilities import stored_capabilities
from app.http.api_keys import digest_of
from app.http.metrics import render_metrics
from app.http.problems import documented_problems
from app.http.sessions import SESSION_COOKIE, SESSION_SECONDS, new_session
from app.middleware.access import bearer_key
from app.routes.dependencies import Jobs
from saltus.contracts.capabilities import Capabilities
from saltus.contracts.results import Answer
from saltus.version import ENGINE_VERSION

router = APIRouter(tags=["Operations"])


class Health(Answer):
    status: str = "ok"
    """Always `ok`: anything else is an error."""
    engine_version: str
    """The release, and a hash of the library's sources."""


@router.get("/healthz")
async def health() -> Health:
    """The process is up."""
    return Health(engine_version=ENGINE_VERSION)


@router.get("/readyz", responses=documented_problems(503))
async def readiness(jobs: Jobs) -> Health:
    """Redis answers, and a worker that has run a task is listening."""
    if not await jobs.worker_processes():
        raise HTTPException(503, "No warm worker is listening yet.", headers={"Retry-After": "1"})
    return Health(engine_version=ENGINE_VERSION)


@router.get("/v1/capabilities")
def read_capabilities(request: Request) -> Capabilities:
    """Which methods and estimators serve which models and products, and the limits."""
    library = stored_capabilities()
    service_limits = {name: value for name, value in request.state.settings if name.startswith("max_")}
    return library.model_copy(update={"limits": library.limits | service_limits})


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def metrics(jobs: Jobs) -> Response:
    """Latency, queue depth, cache hits, paths and retries, for Prometheus."""
    try:
        counts = await jobs.counts()
    except RedisError:
        counts = {}
    return Response(render_metrics(counts), media_type=CONTENT_TYPE_PLAIN_0_0_4)


@router.post("/session", status_code=204, responses=documented_problems(503))
async def open_session(request: Request, response: Response, jobs: Jobs) -> None:
    """Trades a key for a cookie that can only read, for 12 hours: an EventSource or a page cannot send a header."""
    token = await new_session(jobs, digest_of(bearer_key(request)))
    response.set_cookie(
        SESSION_COOKIE,
        token,
        max_age=SESSION_SECONDS,
        path=request.state.settings.path_prefix or "/",
        secure=request.url.scheme == "https",
        httponly=True,
        samesite="strict",
    )
