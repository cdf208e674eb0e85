"""The FastAPI application."""

import json
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

import uvicorn
from fastapi import FastAPI
from fastapi_swagger import patch_fastapi
from starlette.middleware.cors import CORSMiddleware

from app import problems
from app.access import Access, needs_key
from app.limits import BodyLimits
from app.monitoring import Monitoring
from app.routes import jobs, operations, pages, pricing, stored
from saltus.version import RELEASE
from workers.jobs import Jobs
from workers.settings import Settings
from workers.shelves import Shelves

_DESCRIPTION = """Prices and Greeks for models with jumps and stochastic volatility.

Every estimate carries its standard error and its bias, and the truth lies within `4*std_error + bias` of it.
Every computing route answers with a job: 200 if it ended within `wait` seconds, and else 202."""


class _Api(FastAPI):
    def openapi(self) -> dict[str, Any]:
        document = super().openapi()
        schema = problems.Problem.model_json_schema(ref_template="#/components/schemas/{model}")
        document["components"]["schemas"] |= {**schema.pop("$defs"), "Problem": schema}
        document["components"]["securitySchemes"] = {
            "key": {"type": "http", "scheme": "bearer", "description": "One of SALTUS_API_KEYS, if any are set."}
        }
        for path in filter(needs_key, document["paths"]):
            for operation in document["paths"][path].values():
                operation["security"] = [{"key": []}, {}]
                operation["responses"] |= {str(status): each for status, each in problems.documented(401, 403).items()}
        return document


def create_api(settings: Settings) -> FastAPI:
    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[dict[str, Any]]:
        async with Jobs(settings).running() as store:
            yield {"jobs": store, "shelves": Shelves(store.redis), "settings": settings}

    api = _Api(
        title="Saltus",
        version=RELEASE,
        description=_DESCRIPTION,
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        swagger_ui_oauth2_redirect_url=None,
        redirect_slashes=False,
        separate_input_output_schemas=False,
        generate_unique_id_function=lambda route: route.name,
    )
    # Swagger UI would otherwise send the document to a public validator.
    patch_fastapi(
        api, redirect_from_root_to_docs=False, swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True}
    )
    problems.install(api)
    for routes in (pricing, jobs, pages, stored, operations):
        api.include_router(routes.router)
    # A request meets these from the last to the first.
    api.add_middleware(BodyLimits, settings=settings)
    api.add_middleware(Access, settings=settings)
    if settings.cors_origins:
        exposed = ["Location", "Retry-After", "X-Request-ID"]
        api.add_middleware(
            CORSMiddleware, settings.cors_origins, ["*"], ["*"], allow_credentials=True, expose_headers=exposed
        )
    api.add_middleware(Monitoring)
    return api


class _Server(uvicorn.Server):
    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self.lifespan.state["jobs"].release_waiters()  # or open event streams would hold the shutdown up
        await super().shutdown(sockets)


def run_api(settings: Settings, listener: socket.socket) -> None:
    config = uvicorn.Config(create_api(settings), log_config=None, access_log=False, timeout_graceful_shutdown=2)
    _Server(config).run([listener])


if __name__ == "__main__":
    print(json.dumps(create_api(Settings()).openapi(), indent=1))
