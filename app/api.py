"""The FastAPI application."""

import json
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

import uvicorn
from fastapi import FastAPI
from fastapi_swagger import patch_fastapi

from app import problems
from app.limits import BodyLimits
from app.routes import jobs, operations, pricing, stored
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
        separate_input_output_schemas=False,
        generate_unique_id_function=lambda route: route.name,
    )
    # Swagger UI would otherwise send the document to a public validator.
    patch_fastapi(api, swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True})
    problems.install(api)
    for routes in (pricing, jobs, stored, operations):
        api.include_router(routes.router)
    api.add_middleware(BodyLimits, settings=settings)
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
