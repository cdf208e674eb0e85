"""An id, a log line and a latency for each request."""

import logging
import re
import secrets
import time

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.http.metrics import REQUEST_SECONDS

_SAFE_REQUEST_ID = re.compile(r"[\w.-]{1,64}", re.ASCII)  # a caller's id is echoed in a header and in the log
_KNOWN_METHODS = ("GET", "POST", "PUT", "PATCH", "DELETE")  # a caller could otherwise make any number of metric labels
_UNLOGGED_ROUTES = ("/healthz", "/readyz", "/metrics")  # machines poll these

log = logging.getLogger("saltus")


class MonitoringMiddleware:
    """Gives each response an X-Request-ID, and records the request when its response starts."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started = time.perf_counter()
        request_id = _request_id(scope)

        async def send_and_record(message: Message) -> None:
            if message["type"] == "http.response.start":
                added_headers = [(b"x-request-id", request_id.encode()), (b"x-content-type-options", b"nosniff")]
                message["headers"] = [*message.get("headers", ()), *added_headers]
                _record(scope, request_id, message["status"], time.perf_counter() - started)
            await send(message)

        try:
            await self._app(scope, receive, send_and_record)
        except Exception:  # Starlette sends the 500 from outside all middleware
            _record(scope, request_id, 500, time.perf_counter() - started)
            raise


def _request_id(scope: Scope) -> str:
    """Returns the caller's own id for the request if it is safe to repeat, and else a new one."""
    offered = Headers(scope=scope).get("X-Request-ID", "")
    return offered if _SAFE_REQUEST_ID.fullmatch(offered) else secrets.token_hex(8)


def _record(scope: Scope, request_id: str, status: int, seconds: float) -> None:
    # Only the route's pattern is recorded: a path or a query may hold anything, even a key that was sent by mistake.
    route = getattr(scope.get("route"), "path_format", "other")
    method = scope["method"] if scope["method"] in _KNOWN_METHODS else "other"
    REQUEST_SECONDS.labels(method, route, status).observe(seconds)
    if route in _UNLOGGED_ROUTES:
        return
    key = scope["state"].get("key")
    fields = {
        "status": status,
        "seconds": round(seconds, 4),
        "request_id": request_id,
        "job_id": scope["state"].get("job_id"),
        "desk": key.desk if key and key.name else None,
        "key": key and key.name,
    }
    log.info("%s %s", method, route, extra=fields)
