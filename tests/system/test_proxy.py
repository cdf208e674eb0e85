"""Through a real nginx that ends TLS, comes from another address, and serves Saltus under a prefix."""

import re
import ssl
import subprocess
from itertools import islice

import httpx
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.books import BOOK
from tests.processes import free_port, serving, until
from tests.system.certificates import self_signed
from tests.system.test_starting import listens
from tests.trades import option, request

KEY = "a-key-0123456789"
CONFIGURATION = """
daemon off; master_process off; pid nginx.pid; error_log stderr;
events {{}}
http {{
    access_log off;
    client_body_temp_path body; proxy_temp_path proxy; fastcgi_temp_path f; uwsgi_temp_path u; scgi_temp_path s;
    ssl_certificate {certificate}; ssl_certificate_key {key};
    client_max_body_size 64m;
    proxy_http_version 1.1;
    proxy_set_header X-Forwarded-Proto $scheme;
    proxy_set_header X-Forwarded-Host $http_host;
    server {{
        listen 127.0.0.1:{stripping} ssl;
        location /risk/saltus/ {{ proxy_bind 127.0.0.2; proxy_pass http://127.0.0.1:{api}/; }}
    }}
    server {{
        listen 127.0.0.1:{keeping} ssl;
        location /risk/saltus/ {{ proxy_bind 127.0.0.2; proxy_pass http://127.0.0.1:{api}; }}
    }}
    server {{
        listen 127.0.0.1:{untrusted} ssl;
        location /risk/saltus/ {{ proxy_bind 127.0.0.3; proxy_pass http://127.0.0.1:{api}/; }}
    }}
}}
"""


@pytest.fixture(scope="module")
def proxies(tmp_path_factory):
    """A client of each of the three servers, by name."""
    directory = tmp_path_factory.mktemp("nginx")
    certificate, key = self_signed(directory)
    ports = {name: free_port() for name in ("stripping", "keeping", "untrusted")}
    with serving(directory, 1, api_keys=KEY, path_prefix="/risk/saltus/", trusted_proxies="127.0.0.2/32") as service:
        text = CONFIGURATION.format(certificate=certificate, key=key, api=service.port, **ports)
        (directory / "nginx.conf").write_text(text)
        with subprocess.Popen(["nginx", "-p", directory, "-e", "stderr", "-c", directory / "nginx.conf"]) as nginx:
            until(lambda: listens(ports["untrusted"]))
            options = {"verify": ssl.create_default_context(cafile=certificate), "trust_env": False, "timeout": 30}
            options["headers"] = {"Authorization": f"Bearer {KEY}"}
            yield {
                name: httpx.Client(base_url=f"https://127.0.0.1:{port}/risk/saltus", **options)
                for name, port in ports.items()
            }
            nginx.terminate()


@pytest.fixture(params=["stripping", "keeping"])
def client(request, proxies):
    return proxies[request.param]


def test_probes_answer_head(client):
    for path in ("/healthz", "/readyz", "/metrics", "/v1/jobs"):
        reply = client.head(path)
        assert (reply.status_code, reply.content) == (200, b"")


def test_the_cookie_is_secure_only_on_a_trusted_proxys_word(proxies):
    trusted, untrusted = (proxies[name].post("/session").headers["Set-Cookie"] for name in ("keeping", "untrusted"))
    assert ("Secure" in trusted, "Secure" in untrusted, "Path=/risk/saltus;" in trusted) == (True, False, True)


def test_the_prefix_opens_no_way_round_the_key(client):
    client.cookies.clear()
    for path in ("/v1/jobs", "/risk/saltus/v1/jobs", "/risk/saltus/risk/saltus/v1/jobs"):
        assert client.get(path, headers={"Authorization": "none"}).status_code in (401, 404)


def test_an_upload_a_location_and_a_stream(client):
    assert client.put("/v1/portfolios/EUR%2FUSD", content=BOOK).json()["name"] == "EUR/USD"
    reply = client.post("/v1/price?wait=0", json=request("nig", option("asian", fixings=12), paths=10**10))
    job_url = client.base_url.join(reply.headers["Location"])
    assert client.head(f"{job_url}/events").status_code == 200
    with client.stream("GET", f"{job_url}/events") as stream:
        events = (line for line in stream.iter_lines() if line.startswith("event: "))
        assert list(islice(events, 3)) == ["event: progress"] * 3
        client.delete(job_url)
        assert list(events)[-1] == "event: cancelled"


def test_the_pages_and_swagger_ui_in_a_browser(proxies):
    client = proxies["stripping"]
    job = client.post("/v1/price", json=request("nig", option("asian", fixings=12), paths=10**5)).json()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path="/usr/bin/chromium")
        page, failures = browser.new_page(ignore_https_errors=True), []
        page.on("response", lambda reply: reply.status in (404, 502) and failures.append(reply.url))
        page.goto(str(client.base_url))
        page.get_by_label("API key").fill(KEY)
        page.get_by_role("button").click()
        page.locator(f"a[href*='{job['id']}']").first.click()
        expect(page.locator(".chart svg").first).to_be_visible()

        page.get_by_role("link", name="Swagger UI").click()
        page.get_by_text("/healthz").click()
        with page.expect_response(re.compile("/risk/saltus/healthz$")) as answered:
            page.get_by_role("button", name="Execute").click()
        assert (answered.value.status, failures) == (200, [])
