"""The limits on a request's body, which are enforced before it is parsed: its size, and how deeply its JSON nests."""

import numpy as np
from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.problems import problem_response
from saltus.errors import FieldError
from workers.settings import MEGABYTE, Settings

_BRACES_TO_BRACKETS = bytes.maketrans(b"{}", b"[]")
_ALL_BUT_QUOTES_AND_BRACKETS = bytes(set(range(256)) - set(b'"[]{}'))
_SLICE_BYTES = 2**18  # the running sums take eight bytes for each byte, so a large body is scanned in slices


def nests_deeper(body: bytes, max_depth: int) -> bool:
    """Returns whether JSON has arrays and objects more than `max_depth` deep, without parsing it."""
    if body.count(b"[") + body.count(b"{") <= max_depth:
        return False
    without_escapes = body.replace(b"\\\\", b"").replace(b'\\"', b"")
    structure = without_escapes.translate(_BRACES_TO_BRACKETS, delete=_ALL_BUT_QUOTES_AND_BRACKETS)
    depth_before = 0
    quotes_before = 0
    for start in range(0, len(structure), _SLICE_BYTES):
        characters = np.frombuffer(structure[start : start + _SLICE_BYTES], np.uint8)
        quotes = quotes_before + np.cumsum(characters == ord('"'))
        outside_strings = quotes % 2 == 0
        opens = (characters == ord("[")) & outside_strings
        closes = (characters == ord("]")) & outside_strings
        depths = depth_before + np.cumsum(opens.astype(int) - closes)
        if depths.max() > max_depth:
            return True
        depth_before = depths[-1]
        quotes_before = quotes[-1]
    return False


class BodyLimitsMiddleware:
    """Reads the whole body before the application does, and refuses one that is too large or nests too deeply."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._settings = settings

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] not in ("POST", "PUT"):
            await self._app(scope, receive, send)
            return
        headers = Headers(scope=scope)
        try:
            body = await self._read_body(headers, receive)
        except ClientDisconnect:
            return  # half of a CSV file would read as a smaller book

        is_json = "json" in headers.get("Content-Type", "").lower()
        if body is None:
            await self._too_large()(scope, receive, send)
        elif is_json and nests_deeper(body, self._settings.max_nesting):
            await self._too_deep()(scope, receive, send)
        else:
            receive_again = _replay(body, receive)
            del body  # so that it is freed once the application has its own copy
            await self._app(scope, receive_again, send)

    async def _read_body(self, headers: Headers, receive: Receive) -> bytes | None:
        """Returns the body, or None as soon as it is known to be too large, whether or not its length was declared."""
        max_bytes = self._settings.max_body_megabytes * MEGABYTE
        if int(headers.get("Content-Length", 0)) > max_bytes:
            return None
        parts = []
        size = 0
        while True:
            message = await receive()
            if message["type"] == "http.disconnect":
                raise ClientDisconnect
            part = message.get("body", b"")
            parts.append(part)
            size += len(part)
            if size > max_bytes:
                return None
            if not message.get("more_body", False):
                return b"".join(parts)

    def _too_large(self) -> Response:
        limit = self._settings.max_body_megabytes
        return problem_response(413, f"The body is over {limit:g} MB: send less, or raise SALTUS_MAX_BODY_MEGABYTES.")

    def _too_deep(self) -> Response:
        message = f"It nests over {self._settings.max_nesting} deep: flatten it, or raise SALTUS_MAX_NESTING"
        return problem_response(422, message, [FieldError("body", message)])


def _replay(body: bytes, receive: Receive) -> Receive:
    """Returns a channel that gives the body that has been read, and after it whatever the client does next."""
    unread: list[Message] = [{"type": "http.request", "body": body}]

    async def receive_again() -> Message:
        return unread.pop() if unread else await receive()

    return receive_again
