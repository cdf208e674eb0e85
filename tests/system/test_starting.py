"""The service starts, and stays up, in places less tidy than a test's."""

import signal
import socket
import subprocess
import time
from contextlib import contextmanager

import pytest
import redis

from tests.processes import SALTUS, environment, free_port, serving, until
from tests.system.certificates import self_signed
from tests.trades import option, request

EUROPEAN = request("nig", option())
AS_ON_MACOS = "from billiard import context; context._default_context._default_context = context.SpawnContext()"


def at_start_up(directory, code):
    """Returns the variables under which every Python process runs this code first."""
    (directory / "sitecustomize.py").write_text(code)
    return {"PYTHONPATH": f"{directory}:{environment().get('PYTHONPATH', '')}"}


def listens(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def tls_redis(directory):
    """Yields a port on which Debian's Redis wants TLS and a password, and its certificate."""
    port, (certificate, key) = free_port(), self_signed(directory)
    options = f"--bind 127.0.0.1 --port 0 --tls-port {port} --tls-auth-clients no --requirepass p/w --dir {directory}"
    command = ["redis-server", *options.split(), "--tls-cert-file", certificate, "--tls-key-file", key]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as server:
        try:
            until(lambda: listens(port))
            yield port, certificate
        finally:
            server.terminate()


def refusal(directory, variables=None, **settings):
    command = [*SALTUS, "serve", "--port", "0", "--workers", "1", "--data-dir", directory]
    ended = subprocess.run(
        command, env=environment(**settings) | (variables or {}), capture_output=True, text=True, timeout=200
    )
    assert ended.returncode == 2
    return ended.stderr[ended.stderr.rindex("error: ") :]


def test_under_nohup_with_a_pool_that_spawns(tmp_path):
    spawning = at_start_up(tmp_path, AS_ON_MACOS)
    with serving(tmp_path / "data", 1, program=["nohup", *SALTUS], variables=spawning) as service:
        worker = service.role("worker")
        assert any("spawn_main" in " ".join(child.cmdline()) for child in worker.children())
        assert service.http.submit(EUROPEAN, priority="batch", wait=2)["status"] == "succeeded"
        service.process.send_signal(signal.SIGHUP)
        worker.send_signal(signal.SIGHUP)
        time.sleep(1)
        assert service.http.submit(EUROPEAN, priority="batch", fresh=True, wait=2)["status"] == "succeeded"
        assert service.role("worker") == worker


def test_a_role_that_keeps_dying_stops_serve_with_its_reason(tmp_path):
    broken = at_start_up(tmp_path, "import sys; sys.modules['numba'] = None")
    said = refusal(tmp_path / "data", broken)
    assert "worker died at once, 5 times" in said
    assert "import of numba halted" in said


def test_any_url_that_redis_py_takes_and_no_variable_of_celery(tmp_path):
    with tls_redis(tmp_path) as (port, certificate):
        address = f"rediss://:p%2Fw@127.0.0.1:{port}"
        url = f"{address}?db=2&health_check_interval=30&ssl_ca_certs={certificate}"
        elsewhere = dict.fromkeys(("CELERY_BROKER_URL", "CELERY_BROKER_READ_URL"), f"redis+socket://{tmp_path}/none")
        elsewhere |= {"CELERY_RESULT_BACKEND": "nonsense://", "CELERY_CONFIG_MODULE": "absent"}
        more = "&decode_responses=true&protocol=2&socket_keepalive=yes&max_connections=1&timeout=5&client_name=a"
        with serving(tmp_path, 1, redis_url=url + more, variables=elsewhere) as service:
            long = request("nig", option("asian", fixings=12), method="exact", paths=2_000_000)
            assert service.http.submit(long, wait=30)["status"] == "succeeded"
        assert list(redis.Redis.from_url(url).info("keyspace")) == ["db2"]

        assert "certificate" in refusal(tmp_path, redis_url=address)
        assert "password" in refusal(tmp_path, redis_url=url.replace("p%2Fw", "wrong"))


@pytest.mark.parametrize(
    ("url", "said"), [("unix:///none?dbb=2", "'dbb'"), ("redis://:se/cret@localhost", "percent-encode")]
)
def test_a_url_that_redis_py_does_not_take_is_refused(tmp_path, url, said):
    assert said in refusal(tmp_path, redis_url=url)
