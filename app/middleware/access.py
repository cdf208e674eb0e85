"""Who may call: the holder of a key or, with no keys set, programs and pages of this machine."""

from urllib.parse import urlsplit

from redis import RedisError
from starlette.requests import HTTPConnection
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from app.hosts import is_loopback
from app.http.api_keys import ApiKey, KeyRing, NotAllowed, digest_of
from app.http.problems import problem_response, redis_error_response
from app.http.sessions import SESSION_COOKIE, key_of_session
from app.reports.pages import render_page
from workers.settings import Settings

_OPEN_PATHS = ("/healthz", "/readyz", "/metrics", "/docs", "/openapi.json")
_OPEN_FOLDERS = ("/assets/", "/swagger/")


def needs_key(path: str) -> bool:
    """Returns whether the path is closed to callers without a key. Health checks, metrics, docs and assets are open."""
    return not (path in _OPEN_PATHS or path.startswith(_OPEN_FOLDERS))


def bearer_key(request: HTTPConnection) -> str:
    """Returns the key in the request's Authorization header, or an empty string."""
    scheme, _, key = request.headers.get("Authorization", "").partition(" ")
    return key.strip() if scheme.lower() == "bearer" else ""


def caller_key(request: HTTPConnection) -> ApiKey:
    """Returns the key that let the request in. An open path has none."""
    key: ApiKey = request.scope["state"]["key"]
    return key


class AccessMiddleware:
    """Refuses a request that has no key or too low a role or, if no keys are set, one that may come from another site."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._settings = settings
        self._keys = KeyRing(settings)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = await self._refusal(HTTPConnection(scope)) if scope["type"] == "http" else None
        await (refusal or self._app)(scope, receive, send)

    async def _refusal(self, request: HTTPConnection) -> Response | None:
        """Returns the response that turns the request away, or None if it may go on."""
        if not self._settings.needs_keys:
            request.scope["state"]["key"] = ApiKey()
            return self._cross_site_refusal(request)
        if not needs_key(request.scope["path"]):
            return None
        try:
            key = await self._key_of(request)
            if key is None:
                return _unauthorized(request, self._settings)
            _check_role(key, request.scope["method"], request.scope["path"])
        except NotAllowed as error:
            return problem_response(403, str(error))
        except RedisError as error:
            return redis_error_response(error)
        request.scope["state"]["key"] = key
        return None

    async def _key_of(self, request: HTTPConnection) -> ApiKey | None:
        keys, offered = self._keys.by_digest(), bearer_key(request)
        if offered and (key := keys.get(digest_of(offered))):
            return key
        # A cookie can only read, so another site gains nothing by making a browser send it.
        token = request.cookies.get(SESSION_COOKIE, "") if request.scope["method"] == "GET" else ""
        return await key_of_session(request.state.jobs, token, keys)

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


def _check_role(key: ApiKey, method: str, path: str) -> None:
    """Raises NotAllowed if the key's role is too low. A route needs `write` unless it is known only to read or compute."""
    if method in ("GET", "OPTIONS") or path == "/session":
        return
    if method == "POST" or path.startswith("/v1/jobs/"):
        key.require("price", "compute")
    else:
        key.require("write", "store")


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
