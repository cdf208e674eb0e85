"""Pages in headless Chromium. With SCREENSHOTS set to a folder, each page is saved there."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from app.schema import examples
from tests.books import mixed_book, shock
from tests.processes import Client, serving
from tests.trades import option, request

KEY, MARKUP = "browser-key-0123456789", "<img src=x onerror=alert(1)>"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
LOOKBACK = option("lookback", "put", None, monitoring="continuous")
RETURNS = {
    f"U{j}": [0.03 * (((k * 37 + j * 11) % 101) / 101 - ((k * 53) % 97) / 97) for k in range(120)] for j in range(6)
}
RISK = mixed_book(9, 6, 6) | {"value_at_risk": {"confidence": 0.95, "returns": RETURNS}}
RISK["scenarios"] = [*RISK["scenarios"], shock("spot", relative=0.05) | {"name": MARKUP}]
SURFACE_FIT = examples.CALIBRATE["heston"]["value"] | {"model": {"type": "local_volatility"}}
REPORTS = {
    "price": (
        request("nig", LOOKBACK, ["delta", "model.*"], "stick_breaking", tolerance=0.015),
        ["Convergence", "Level means", "Level variances", "Level costs"],
    ),
    "calibrate": (examples.CALIBRATE["heston"]["value"], ["0.25 years", "1 years", "2 years"]),
    "calibrate a surface": (SURFACE_FIT, ["Density", "Local volatility", "0.25 years", "1 years", "2 years"]),
    "distribution": (examples.DISTRIBUTION["nig"]["value"], ["Density", "CDF", "Scores"]),
    "paths": (examples.PATHS["quarterly"]["value"], ["20 sample paths"]),
    "risk": (RISK, ["Value by underlying", "Exposure by underlying", "Profit by scenario", "Losses"]),
}
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def http(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("data"), api_keys=KEY) as service, Client(service.port, KEY) as client:
        yield client


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def page(browser, http, request):
    page, faults = browser.new_page(base_url=str(http.base_url), viewport={"width": 1200, "height": 800}), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on(
        "request",
        lambda sent: faults.extend(
            [sent.url] * (KEY in sent.url or not sent.url.startswith((str(http.base_url), "data:", "blob:")))
        ),
    )
    yield page
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=f"{folder}/{request.node.name}.png", full_page="swagger" not in request.node.name)
    page.close()
    assert faults == []


def sign_in(page, path):
    page.goto(path)
    page.get_by_label("API key").fill(KEY)
    page.get_by_role("button").click()


@pytest.mark.parametrize("route", REPORTS)
def test_report(page, http, route):
    body, titles = REPORTS[route]
    sign_in(page, f"/v1/jobs/{http.finished(http.submit(body, route.split()[0]))['id']}/report")
    expect(page.locator(".charts h2")).to_have_text(titles)
    expect(page.locator(".chart:has(.trace)")).to_have_count(len(titles))
    assert page.locator("img").count() == 0
    assert (MARKUP in page.inner_text("main")) == (route == "risk")


def test_a_report_is_live_and_is_listed(page, http):
    job = http.submit(request("nig", option("asian", fixings=12), method="exact", paths=10**10), wait=0)
    sign_in(page, "/")
    expect(page.get_by_role("link", name="Swagger UI").first).to_have_attribute("href", "/docs")
    page.get_by_role("link", name=job["id"][:12]).click()
    paths = page.locator("dt:text-is('paths') + dd")
    expect(paths).not_to_have_text(paths.inner_text())
    http.delete(f"/v1/jobs/{job['id']}")
    expect(page.locator("h1 .status")).to_have_text("cancelled")


def test_swagger_authorizes_and_tries_it_out(page):
    page.goto("/docs")
    page.get_by_role("button", name="Authorize").first.click()
    page.locator(".auth-container input").fill(KEY)
    page.locator(".auth-container button.authorize").click()
    page.locator(".btn-done").click()
    page.locator("#operations-Pricing-price .opblock-summary-control").click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table .highlight-code").first).to_contain_text("succeeded")
