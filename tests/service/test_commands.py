import json
import os
import pty
import signal
import subprocess
import time

import psutil

import saltus
from tests.processes import SALTUS, environment, free_port, serving, until
from tests.trades import bits, option, request


def run(*arguments, **options):
    return subprocess.run([*SALTUS, *arguments], capture_output=True, text=True, env=environment(), **options)


def test_price_prints_the_result(tmp_path):
    body = request("nig", option(), ["delta"])
    (tmp_path / "request.json").write_text(json.dumps(body), encoding="utf-8-sig")
    assert bits(json.loads(run("price", str(tmp_path / "request.json")).stdout)) == bits(saltus.price(body))


def test_mistakes_are_one_line_errors(service, tmp_path):
    for arguments, text, words in [
        (["price", "-"], json.dumps(request("nig", option(strike=-1))), "product.strike"),
        (["price", "-"], "{", "Not valid JSON"),
        (["price", str(tmp_path / "missing.json")], "", "Cannot be read"),
        (["worker"], "", "SALTUS_REDIS_URL"),
        (["serve", "--port", str(service.port)], "", "--port"),
    ]:
        done = run(*arguments, input=text)
        assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
        assert words in done.stderr


def test_serve_refuses_a_twin_answers_503_without_redis_and_leaves_no_process(tmp_path):
    with serving(tmp_path / ("deep" * 30)) as service:
        twin = run("serve", "--port", str(free_port()), "--data-dir", str(tmp_path / ("deep" * 30)))
        assert (twin.returncode, "Another saltus serve" in twin.stderr) == (2, True)

        server = service.role("valkey-server")
        server.suspend()
        started = time.monotonic()
        reply = service.http.post("/v1/price", json=request("nig", option()))
        waited = time.monotonic() - started
        statuses = reply.status_code, service.http.get("/healthz").status_code
        server.resume()
        assert statuses == (503, 200)
        assert waited < 2  # a promise of the contract, not a measure of speed
        until(service.http.ready)

        job = service.http.submit(request("nig", option("asian", fixings=12), paths=10**10), wait=0)
        events = service.http.events(job)
        next(events)
        family = psutil.Process(service.process.pid).children(recursive=True)
        service.process.send_signal(signal.SIGINT)
        assert service.process.wait(30) == 0
        assert not [each for each in family if each.is_running() and each.status() != psutil.STATUS_ZOMBIE]


def test_price_shows_a_progress_bar_on_a_terminal():
    screen, terminal = pty.openpty()
    body = json.dumps(request("nig", option("asian", fixings=12), method="exact", paths=10**10, max_seconds=1.0))
    done = subprocess.run(
        [*SALTUS, "price", "-"],
        input=body.encode(),
        stdout=subprocess.PIPE,
        stderr=terminal,
        env=environment() | {"TERM": "xterm"},
    )
    assert b"paths" in os.read(screen, 2**16)
    assert json.loads(done.stdout)["paths"] > 0
