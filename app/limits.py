"""The service's limits on one request. Each is a setting."""

import numpy as np
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.problems import problem
from saltus.contracts.base import Contract
from saltus.contracts.risk import Portfolio
from saltus.errors import FieldError, refusal
from saltus.products.ageing import SCHEDULES
from workers.settings import Settings

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_SLICE = 2**18


def nests_deeper(body: bytes, limit: int) -> bool:
    """Without parsing it, and a slice at a time."""
    if body.count(b"[") + body.count(b"{") <= limit:
        return False
    marks = body.replace(b"\\\\", b"").replace(b'\\"', b"").translate(bytes.maketrans(b"{}", b"[]"), _NOT_STRUCTURE)
    depth = quotes = 0
    for start in range(0, len(marks), _SLICE):
        part = np.frombuffer(marks[start : start + _SLICE], np.uint8)
        counted = quotes + np.cumsum(part == ord('"'))
        depths = depth + np.cumsum(((part == ord("[")).astype(int) - (part == ord("]"))) * (counted % 2 == 0))
        if depths.max() > limit:
            return True
        depth, quotes = depths[-1], counted[-1]
    return False


class BodyLimits:
    """Reads the body, and stops at the limit even if its length was not declared."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._settings = app, settings

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] not in ("POST", "PUT"):
            return await self._app(scope, receive, send)
        headers, megabytes, nesting = (
            Headers(scope=scope),
            self._settings.max_body_megabytes,
            self._settings.max_nesting,
        )
        parts, size, more, declared = [], 0, True, int(headers.get("Content-Length", 0))
        while more:
            if declared > megabytes * 2**20:
                detail = f"The body is over {megabytes:g} MB: send less, or raise SALTUS_MAX_BODY_MEGABYTES."
                return await problem(413, detail)(scope, receive, send)
            message = await receive()
            if message["type"] == "http.disconnect":
                return None  # half of a CSV file would read as a smaller book
            parts.append(message.get("body", b""))
            size += len(parts[-1])
            declared, more = max(declared, size), message.get("more_body", False) or size > megabytes * 2**20
        unread: list[Message] = [{"type": "http.request", "body": b"".join(parts)}]
        parts.clear()
        if "json" in headers.get("Content-Type", "").lower() and nests_deeper(unread[0]["body"], nesting):
            error = FieldError("body", f"It nests over {nesting} deep: flatten it, or raise SALTUS_MAX_NESTING")
            return await problem(422, error.message, [error])(scope, receive, send)

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        return await self._app(scope, replay, send)


def _check(field: str, size: object, limit: int, setting: str) -> None:
    if isinstance(size, int | list) and (len(size) if isinstance(size, list) else size) > limit:
        raise refusal(field, f"This service takes at most {limit:,}: ask for fewer, or raise SALTUS_{setting}")


def check_sizes(request: Contract, settings: Settings, prefix: str = "") -> None:
    """Of any request, or of a part of one."""
    for name, value in vars(request).items():
        if name in (*SCHEDULES, "times"):
            _check(prefix + name, value, settings.max_dates, "MAX_DATES")
        elif name == "paths":
            _check(prefix + name, value, settings.max_paths, "MAX_PATHS")
        elif name in ("product", "accuracy", "portfolio") and isinstance(value, Contract):
            check_sizes(value, settings, f"{prefix}{name}.")
    if isinstance(request, Portfolio):
        _check(f"{prefix}trades", request.trades, settings.max_trades, "MAX_TRADES")
        for k, trade in enumerate(request.trades):
            check_sizes(trade, settings, f"{prefix}trades.{k}.")
