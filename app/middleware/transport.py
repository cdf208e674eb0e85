"""The parts of HTTP that no route need know of: proxies, HEAD and compression."""

import asyncio
import os
import re
from typing import Any, cast

from starlette.datastructures import Headers
from starlette.middleware.gzip import GZipMiddleware
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from uvicorn.middleware.proxy_headers import ProxyHeadersMiddleware

from workers.settings import Settings
from workers.store.blobs import COMPRESSION

_LEAST_COMPRESSED_BYTES = 2**14  # a smaller reply fits in the first packets anyway
_REFUSES_GZIP = re.compile(r"gzip\s*;\s*q=0(\.0*)?\s*(,|$)", re.IGNORECASE)


class ProxyMiddleware:
    """Takes the prefix off a path, unless the proxy has, and believes the `X-Forwarded-` headers of a trusted proxy."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._settings = settings
        trusted = ",".join(settings.trusted_proxies) or os.environ.get("FORWARDED_ALLOW_IPS", "127.0.0.1,::1")
        self._forwarded = ProxyHeadersMiddleware(cast(Any, app), trusted)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            prefix = self._settings.path_prefix
            if prefix and f"{scope['path']}/".startswith(f"{prefix}/"):
                scope["path"] = scope["path"].removeprefix(prefix) or "/"
            peer, _ = scope.get("client") or (None, None)
            if self._settings.trusted_proxies and peer in self._forwarded.trusted_hosts:
                scope["state"]["forwarded_host"] = Headers(scope=scope).get("X-Forwarded-Host")
        await cast(ASGIApp, self._forwarded)(scope, receive, send)


class HeadMiddleware:
    """Answers HEAD with the status and the headers that GET would have."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] != "HEAD":
            await self._app(scope, receive, send)
            return
        answered = asyncio.Event()

        async def send_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                await send(message)
                await send({"type": "http.response.body"})
                answered.set()

        async def leave_once_answered() -> Message:
            await answered.wait()
            return {"type": "http.disconnect"}  # which ends a stream

        await self._app({**scope, "method": "GET"}, leave_once_answered, send_headers)


class CompressionMiddleware:
    """Compresses large replies. Starlette's GZipMiddleware alone would do so even for `Accept-Encoding: gzip;q=0`."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        self._compressing = GZipMiddleware(app, _LEAST_COMPRESSED_BYTES, COMPRESSION)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refuses = scope["type"] == "http" and _REFUSES_GZIP.search(Headers(scope=scope).get("Accept-Encoding", ""))
        await (self._app if refuses else self._compressing)(scope, receive, send)
