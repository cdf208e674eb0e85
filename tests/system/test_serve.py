"""The supervisor, `saltus serve`."""

import signal
import subprocess
import time

import psutil

from tests.processes import SALTUS, environment, free_port, serving, until
from tests.trades import option, request


def test_serve_refuses_a_second_copy_answers_503_without_redis_and_leaves_no_process(tmp_path):
    with serving(tmp_path / ("deep" * 30)) as service:
        command = [*SALTUS, "serve", "--port", str(free_port()), "--data-dir", str(tmp_path / ("deep" * 30))]
        second = subprocess.run(command, capture_output=True, text=True, env=environment())
        assert (second.returncode, "Another saltus serve" in second.stderr) == (2, True)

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
