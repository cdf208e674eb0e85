"""The FastAPI application. `python -m app.api` prints its OpenAPI document."""

import asyncio
import json
import socket
import sys
import tempfile
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

import uvicorn
from cachetools import LRUCache
from fastapi import FastAPI, Response
from starlette.middleware.cors import CORSMiddleware

from app.hosts import short_temp_dir
from app.http.offload import prepare_helpers
from app.middleware.access import AccessMiddleware
from app.middleware.error_handlers import add_error_handlers
from app.middleware.monitoring import MonitoringMiddleware
from app.middleware.transport import CompressionMiddleware, HeadMiddleware, ProxyMiddleware
from app.routes import correlations, jobs, operations, pages, pricing, records, stored, templates, underlyings
from app.schema.openapi import complete_document
from saltus.version import RELEASE
from workers.jobs.job_store import JobStore
from workers.loading import loading
from workers.settings import Settings
from workers.store.durability import warn_of_weak_redis

_DESCRIPTION = """Prices and Greeks for models with jumps and stochastic volatility.

Every estimate carries its standard error and its bias, and its error bar is `4*std_error + bias`.
Every computing route answers with a job: 200 if it ended within `wait` seconds, and else 202."""

_RECENT_SUBMISSIONS = 1024
_HELPERS_DELAY_SECONDS = 5  # until then the other roles are starting, and need the cores
_SHUTDOWN_SECONDS = 2  # for open requests to end; `saltus serve` kills a process that takes much longer
_SWITCH_SECONDS = 0.0005  # the event loop waits this long for a busy thread, after each of its system calls


class _Api(FastAPI):
    def openapi(self) -> dict[str, Any]:
        if self.openapi_schema is None:
            self.openapi_schema = complete_document(super().openapi())
        return self.openapi_schema


def create_api(settings: Settings) -> FastAPI:
    """Returns the application. It needs Redis only once it is served."""

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[dict[str, Any]]:
        """Yields what each request finds in `request.state`."""
        asyncio.get_running_loop().call_later(_HELPERS_DELAY_SECONDS, prepare_helpers)
        async with JobStore(settings).running() as job_store:
            yield {"jobs": job_store, "settings": settings, "recent_submissions": LRUCache(_RECENT_SUBMISSIONS)}

    api = _Api(
        title="Saltus",
        version=RELEASE,
        description=_DESCRIPTION,
        lifespan=lifespan,
        servers=[{"url": settings.path_prefix}] if settings.path_prefix else None,
        openapi_url=None,  # FastAPI's own route builds the document on the event loop, and its pages use a CDN
        redirect_slashes=False,
        separate_input_output_schemas=False,
        generate_unique_id_function=lambda route: route.name,  # so a route function's name is a public operation id
    )

    @api.get("/openapi.json", include_in_schema=False)
    def document() -> Response:
        return Response(json.dumps(api.openapi()), media_type="application/json")

    add_error_handlers(api)
    of_records = (
        records.parts_router,
        underlyings.router,
        stored.router,
        templates.router,
        correlations.router,
        records.router,
    )
    for router in (pricing.router, jobs.router, pages.router, *of_records, operations.router):
        api.include_router(router)
    _add_middleware(api, settings)
    return api


def _add_middleware(api: FastAPI, settings: Settings) -> None:
    # A request meets these from the last to the first.
    api.add_middleware(CompressionMiddleware)
    api.add_middleware(AccessMiddleware, settings=settings)
    if settings.cors_origins:
        api.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["*"],
            allow_headers=["*"],
            allow_credentials=True,
            expose_headers=["ETag", "Location", "Retry-After", "X-Request-ID"],
        )
    api.add_middleware(MonitoringMiddleware)
    api.add_middleware(HeadMiddleware)
    api.add_middleware(ProxyMiddleware, settings=settings)


class _Server(uvicorn.Server):
    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self.lifespan.state["jobs"].release_waiters()  # or open event streams would hold the shutdown up
        await super().shutdown(sockets)


def run_api(settings: Settings, listener: socket.socket) -> None:
    """Serves the API on a socket that is already listening, until the process is stopped."""
    with loading():
        api = create_api(settings)
    tempfile.tempdir = short_temp_dir()  # the helpers' fork server listens there
    threading.Thread(target=warn_of_weak_redis, args=[settings], daemon=True).start()
    config = uvicorn.Config(
        api,
        log_config=None,
        access_log=False,
        proxy_headers=False,  # ProxyMiddleware reads them
        timeout_keep_alive=settings.keep_alive_seconds,
        timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
    )
    sys.setswitchinterval(_SWITCH_SECONDS)
    _Server(config).run([listener])


if __name__ == "__main__":
    print(json.dumps(create_api(Settings()).openapi(), indent=1))
