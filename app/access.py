"""Who may call: the holder of a key or, with no keys set, programs and pages of this machine."""

import hashlib
import hmac
import time
from urllib.parse import urlsplit

from starlette.requests import HTTPConnection
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from app.hosts import is_loopback
from app.problems import problem_response
from app.reports.pages import render_page
from workers.settings import Settings

SESSION_COOKIE = "saltus_session"
SESSION_SECONDS = 12 * 3600  # a working day

_MAX_EXPIRY_DIGITS = 12  # more than a timestamp needs, and `int` raises on thousands


def needs_key(path: str) -> bool:
    """Returns whether the path is closed to callers without a key. Health checks, metrics, docs and assets are open."""
    return path in ("/", "/session") or path.startswith(("/v1", "/stored"))


def bearer_key(request: HTTPConnection) -> str:
    """Returns the key in the request's Authorization header, or an empty string."""
    scheme, _, key = request.headers.get("Authorization", "").partition(" ")
    return key.strip() if scheme.lower() == "bearer" else ""


def key_name(request: HTTPConnection) -> str | None:
    """Returns the name of the key that let the request in, such as key-2 for the second of SALTUS_API_KEYS."""
    name: str | None = request.scope["state"].get("key_name")
    return name


def session_token(key: str, expiry: int) -> str:
    """Returns the value of a session cookie that is good until `expiry`, in seconds since the epoch.

    The key itself signs it, so every API process accepts it, and it ends when the key is withdrawn.
    """
    signature = hmac.new(key.encode(), f"session {expiry}".encode(), "sha256").hexdigest()
    return f"{expiry}.{signature}"


class AccessMiddleware:
    """Refuses a request that has no key or, if no keys are set, one that may come from another site."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._settings = settings

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._refusal(HTTPConnection(scope)) if scope["type"] == "http" else None
        if refusal is None:
            await self._app(scope, receive, send)
        else:
            await refusal(scope, receive, send)

    def _refusal(self, request: HTTPConnection) -> Response | None:
        """Returns the response that turns the request away, or None if it may go on."""
        if not self._settings.api_keys:
            return self._cross_site_refusal(request)
        if place := _place_among(bearer_key(request), self._settings.api_keys):
            request.scope["state"]["key_name"] = f"key-{place}"
        elif needs_key(request.scope["path"]) and not self._has_session(request):
            return _unauthorized(request, self._settings)
        return None

    def _has_session(self, request: HTTPConnection) -> bool:
        # A cookie can only read, so another site gains nothing by making a browser send it.
        if request.scope["method"] != "GET":
            return False
        token = request.cookies.get(SESSION_COOKIE, "")
        expiry = token.partition(".")[0][:_MAX_EXPIRY_DIGITS]
        if not expiry.isdecimal() or int(expiry) < time.time():
            return False
        valid_tokens = [session_token(key, int(expiry)) for key in self._settings.api_keys]
        return bool(_place_among(token, valid_tokens))

    def _cross_site_refusal(self, request: HTTPConnection) -> Response | None:
        """Returns a 403 if another site may have made a browser call this machine.

        It can do so under a name of its own that it points here (DNS rebinding), or from its own origin.
        """
        host = request.headers.get("Host", "localhost")
        if not is_loopback(_without_port(host)) and not self._settings.allow_anonymous:
            return problem_response(403, "With no keys, this service answers only to localhost. Set SALTUS_API_KEYS.")
        origin = request.headers.get("Origin")
        own_hosts = (host, request.scope["state"].get("forwarded_host"))
        if not origin or origin.partition("://")[2] in own_hosts or origin in self._settings.cors_origins:
            return None
        return problem_response(403, "Pages of that origin may not call this service. Add it to SALTUS_CORS_ORIGINS.")


def _unauthorized(request: HTTPConnection, settings: Settings) -> Response:
    """Returns a 401: the sign-in page for a browser, and a problem for a program."""
    wants_page = request.scope["method"] == "GET" and "text/html" in request.headers.get("Accept", "")
    if wants_page:
        response: Response = render_page("sign_in", settings, status=401)
    else:
        response = problem_response(401, "Send a key, in the header Authorization: Bearer KEY.")
    response.headers["WWW-Authenticate"] = "Bearer"
    return response


def _without_port(host_header: str) -> str:
    """Returns the name or address in a Host header, or an empty string if it is malformed."""
    try:
        return urlsplit(f"//{host_header}").hostname or ""
    except ValueError:
        return ""


def _place_among(offered: str, secrets: list[str]) -> int:
    """Returns which of the secrets is offered, counting from 1, or 0.

    It compares digests, and all of them, so that the time taken shows neither a secret's letters nor its length.
    """
    offered_digest = _digest(offered)
    matches = [hmac.compare_digest(offered_digest, _digest(secret)) for secret in secrets]
    return matches.index(True) + 1 if any(matches) else 0


def _digest(text: str) -> bytes:
    return hashlib.sha256(text.encode(errors="replace")).digest()
