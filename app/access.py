"""Who may call: the holder of a key or, with no keys set, programs and pages of this machine."""

import hashlib
import hmac
import ipaddress
import time
from contextlib import suppress
from urllib.parse import urlsplit

from starlette.requests import HTTPConnection
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from app.problems import problem
from app.reports.pages import page
from workers.settings import Settings

COOKIE = "saltus_session"
SESSION_SECONDS = 12 * 3600


def needs_key(path: str) -> bool:
    return path in ("/", "/session") or path.startswith("/v1")


def is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost" or host.endswith(".localhost")


def _digest(text: str) -> bytes:
    """Digests are what is compared, so that the time taken shows neither a key's letters nor its length."""
    return hashlib.sha256(text.encode(errors="replace")).digest()


def _among(offered: str, known: list[str]) -> bool:
    return sum(hmac.compare_digest(_digest(offered), _digest(each)) for each in known) > 0


def bearer(request: HTTPConnection) -> str:
    scheme, _, key = request.headers.get("Authorization", "").partition(" ")
    return key.strip() if scheme.lower() == "bearer" else ""


def session_token(key: str, expiry: int) -> str:
    """Signed by the key itself: every API process accepts it, and it ends when the key is withdrawn."""
    return f"{expiry}.{hmac.new(key.encode(), f'session {expiry}'.encode(), 'sha256').hexdigest()}"


class Access:
    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._settings = app, settings

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        check = self._without_key if self._settings.api_keys else self._from_elsewhere
        refusal = check(HTTPConnection(scope)) if scope["type"] == "http" else None
        await (refusal or self._app)(scope, receive, send)

    def _has_session(self, request: HTTPConnection) -> bool:
        """A cookie only reads, so another site gains nothing by making a browser send it."""
        token = request.cookies.get(COOKIE, "")
        expiry = token.partition(".")[0][:12]
        if request.scope["method"] != "GET" or not expiry.isdecimal() or int(expiry) < time.time():
            return False
        return _among(token, [session_token(key, int(expiry)) for key in self._settings.api_keys])

    def _without_key(self, request: HTTPConnection) -> Response | None:
        if (
            not needs_key(request.scope["path"])
            or _among(bearer(request), self._settings.api_keys)
            or self._has_session(request)
        ):
            return None
        wants_page = request.scope["method"] == "GET" and "text/html" in request.headers.get("Accept", "")
        refusal = (
            page("sign_in", 401) if wants_page else problem(401, "Send a key, in the header Authorization: Bearer KEY.")
        )
        refusal.headers["WWW-Authenticate"] = "Bearer"
        return refusal

    def _from_elsewhere(self, request: HTTPConnection) -> Response | None:
        """Another site can make a browser call this machine: under its own origin, or under a name that it points here."""
        host, origin, name = request.headers.get("Host", "localhost"), request.headers.get("Origin"), ""
        with suppress(ValueError):
            name = urlsplit(f"//{host}").hostname or ""
        if not is_loopback(name) and not self._settings.allow_anonymous:
            return problem(403, "With no keys, this service answers only to localhost. Set SALTUS_API_KEYS.")
        if origin and origin.partition("://")[2] != host and origin not in self._settings.cors_origins:
            return problem(403, "Pages of that origin may not call this service. Add it to SALTUS_CORS_ORIGINS.")
        return None
