"""Keys, sessions and origins."""

import subprocess

from app.http.sessions import SESSION_COOKIE
from tests.guarded import DESK, KEY
from tests.processes import SALTUS, environment, free_port
from tests.trades import option, request

EUROPEAN = request("nig", option())


def test_a_key_is_needed(guarded, keyed):
    stranger = guarded.http
    assert [
        stranger.get(path).status_code for path in ("/", "/v1/jobs", f"/v1/jobs?key={KEY}", "/v1/capabilities")
    ] == [401] * 4
    assert [stranger.get(path).status_code for path in ("/healthz", "/readyz", "/docs", "/metrics")] == [200] * 4
    offers = ["Bearer second", f"bearer {KEY}", f"Bearer {KEY[:-1]}", "Bearer", "Bearer é".encode(), f"Basic {KEY}"]
    assert [stranger.get("/v1/jobs", headers={"Authorization": each}).status_code for each in offers] == [
        200,
        200,
        401,
        401,
        401,
        401,
    ]


def test_a_session_reads_and_cannot_write(guarded, keyed):
    def status(method, token):
        return guarded.http.request(
            method, "/v1/underlyings/x", headers={"Cookie": f"{SESSION_COOKIE}={token}"}
        ).status_code

    token = keyed.post("/session").cookies[SESSION_COOKIE]
    expiry, signature = token.split(".")
    assert (status("GET", token), status("DELETE", token)) == (404, 401)
    forged = (f"{int(expiry) + 1}.{signature}", f"1.{signature}", f"{expiry}.{signature[::-1]}", f"1{token}")
    assert [status("GET", each) for each in forged] == [401] * 4


def test_only_listed_origins_get_cors(keyed):
    allowed = [
        keyed.get("/v1/jobs", headers={"Origin": each}).headers.get("Access-Control-Allow-Origin")
        for each in (DESK, "https://other.example")
    ]
    assert allowed == [DESK, None]


def test_another_site_cannot_drive_a_keyless_service(http):
    cases = [
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Host": "other.example"},
        {"Origin": str(http.base_url)},
    ]
    assert [http.post("/v1/price", json=EUROPEAN, headers=each).status_code for each in cases] == [403, 403, 403, 200]


def test_binding_beyond_loopback_needs_keys(tmp_path):
    command = [*SALTUS, "serve", "--host", "0.0.0.0", "--port", str(free_port()), "--data-dir", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, env=environment(), timeout=30)
    assert (done.returncode, "SALTUS_API_KEYS" in done.stderr) == (2, True)
