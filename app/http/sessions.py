"""The cookie by which a page or an EventSource reads, since neither can send a header."""

import hmac
import secrets
import time

from app.http.api_keys import ApiKey
from workers.jobs.job_store import JobStore
from workers.store.scripts import run_script

SESSION_COOKIE = "saltus_session"
SESSION_SECONDS = 12 * 3600  # a working day

_MAX_EXPIRY_DIGITS = 12  # more than a timestamp needs, and `int` raises on thousands


async def _secret(jobs: JobStore) -> bytes:
    """Returns the secret that signs cookies. Redis holds it, so all API processes share it and the keys file lacks it."""
    secret: bytes = await run_script(jobs.redis, "session_secret", secrets.token_hex(32))
    return secret


def _token(secret: bytes, digest: str, expiry: int) -> str:
    return f"{expiry}.{hmac.new(secret, f'{digest} {expiry}'.encode(), 'sha256').hexdigest()}"


async def new_session(jobs: JobStore, digest: str) -> str:
    """Returns the value of a cookie for the key with this digest. It ends with its time, or when the key is withdrawn."""
    return _token(await _secret(jobs), digest, int(time.time()) + SESSION_SECONDS)


async def key_of_session(jobs: JobStore, token: str, keys: dict[str, ApiKey]) -> ApiKey | None:
    """Returns the key that a cookie was made for, as one that can only read; or None if the cookie is not good."""
    expiry = token.partition(".")[0][:_MAX_EXPIRY_DIGITS]
    if not (expiry.isascii() and expiry.isdecimal()) or int(expiry) < time.time():
        return None
    secret, offered = await _secret(jobs), token.encode(errors="replace")
    for digest, key in keys.items():
        if hmac.compare_digest(offered, _token(secret, digest, int(expiry)).encode()):
            return key._replace(role="read")
    return None
