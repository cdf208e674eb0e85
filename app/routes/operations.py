"""Routes about the service itself."""

from fastapi import APIRouter, HTTPException, Request

from app.problems import documented
from app.routes.shared import JobStore
from saltus.contracts.capabilities import Capabilities
from saltus.contracts.results import Answer
from saltus.planning.capabilities import capabilities
from saltus.version import ENGINE_VERSION

router = APIRouter(tags=["Operations"])


class Health(Answer):
    status: str = "ok"
    """Always `ok`: anything else is an error."""
    engine_version: str = ENGINE_VERSION
    """The release, and a hash of the library's sources."""


@router.get("/healthz")
async def health() -> Health:
    """The process is up."""
    return Health()


@router.get("/readyz", responses=documented(503))
async def readiness(jobs: JobStore) -> Health:
    """Redis answers, and a warm worker is listening."""
    if not await jobs.worker_processes():
        raise HTTPException(503, "No warm worker is listening yet.", {"Retry-After": "1"})
    return Health()


@router.get("/v1/capabilities")
def read_capabilities(request: Request) -> Capabilities:
    """Which methods and estimators serve which models and products, and the limits."""
    known = capabilities()
    limits = {name: value for name, value in request.state.settings if name.startswith("max_")}
    return known.model_copy(update={"limits": known.limits | limits})
