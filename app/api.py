"""The FastAPI application. `python -m app.api` prints its OpenAPI document."""

import json
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

import uvicorn
from fastapi import FastAPI
from fastapi_swagger import patch_fastapi
from starlette.middleware.cors import CORSMiddleware

from app.access import AccessMiddleware, needs_key
from app.body_limits import BodyLimitsMiddleware
from app.error_handlers import add_error_handlers
from app.monitoring import MonitoringMiddleware
from app.problems import Problem, documented_problems
from app.routes import jobs, operations, pages, pricing, stored
from saltus.version import RELEASE
from workers.jobs import JobStore
from workers.record_store import RecordStore
from workers.settings import Settings

_DESCRIPTION = """Prices and Greeks for models with jumps and stochastic volatility.

Every estimate carries its standard error and its bias, and the truth lies within `4*std_error + bias` of it.
Every computing route answers with a job: 200 if it ended within `wait` seconds, and else 202."""

_SHUTDOWN_SECONDS = 2  # for open requests to end; `saltus serve` kills a process that takes much longer


class _Api(FastAPI):
    def openapi(self) -> dict[str, Any]:
        """Returns FastAPI's document, with what it cannot learn from the routes."""
        document = super().openapi()
        _document_problem(document)
        _document_keys(document)
        return document


def _document_problem(document: dict[str, Any]) -> None:
    schema = Problem.model_json_schema(ref_template="#/components/schemas/{model}")
    nested_schemas = schema.pop("$defs")
    document["components"]["schemas"] |= {**nested_schemas, "Problem": schema}


def _document_keys(document: dict[str, Any]) -> None:
    document["components"]["securitySchemes"] = {
        "key": {"type": "http", "scheme": "bearer", "description": "One of SALTUS_API_KEYS, if any are set."}
    }
    for path in filter(needs_key, document["paths"]):
        for operation in document["paths"][path].values():
            operation["security"] = [{"key": []}, {}]  # the empty alternative is for a service with no keys
            for status, response in documented_problems(401, 403).items():
                operation["responses"][str(status)] = response


def create_api(settings: Settings) -> FastAPI:
    """Returns the application. It needs Redis only once it is served."""

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[dict[str, Any]]:
        """Yields what each request finds in `request.state`."""
        async with JobStore(settings).running() as job_store:
            yield {"jobs": job_store, "records": RecordStore(job_store.redis), "settings": settings}

    api = _Api(
        title="Saltus",
        version=RELEASE,
        description=_DESCRIPTION,
        lifespan=lifespan,
        docs_url=None,  # FastAPI's own pages load their scripts from a CDN
        redoc_url=None,
        swagger_ui_oauth2_redirect_url=None,
        redirect_slashes=False,
        separate_input_output_schemas=False,
        generate_unique_id_function=lambda route: route.name,  # so a route function's name is a public operation id
    )
    _add_swagger_ui(api)
    add_error_handlers(api)
    for routes in (pricing, jobs, pages, stored, operations):
        api.include_router(routes.router)
    _add_middleware(api, settings)
    return api


def _add_swagger_ui(api: FastAPI) -> None:
    parameters = {
        "validatorUrl": None,  # Swagger UI would otherwise send the document to a public validator
        "tryItOutEnabled": True,
    }
    patch_fastapi(api, redirect_from_root_to_docs=False, swagger_ui_parameters=parameters)


def _add_middleware(api: FastAPI, settings: Settings) -> None:
    # A request meets these from the last to the first.
    api.add_middleware(BodyLimitsMiddleware, settings=settings)
    api.add_middleware(AccessMiddleware, settings=settings)
    if settings.cors_origins:
        api.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["*"],
            allow_headers=["*"],
            allow_credentials=True,
            expose_headers=["Location", "Retry-After", "X-Request-ID"],
        )
    api.add_middleware(MonitoringMiddleware)


class _Server(uvicorn.Server):
    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self.lifespan.state["jobs"].release_waiters()  # or open event streams would hold the shutdown up
        await super().shutdown(sockets)


def run_api(settings: Settings, listener: socket.socket) -> None:
    """Serves the API on a socket that is already listening, until the process is stopped."""
    config = uvicorn.Config(
        create_api(settings), log_config=None, access_log=False, timeout_graceful_shutdown=_SHUTDOWN_SECONDS
    )
    _Server(config).run([listener])


if __name__ == "__main__":
    print(json.dumps(create_api(Settings()).openapi(), indent=1))
