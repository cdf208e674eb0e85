"""What a host's environment may do to the service."""

import pytest

from app.hosts import short_temp_dir
from workers.settings import Settings


def test_the_port_that_kubernetes_sets_beside_a_service_of_our_name_is_ignored(monkeypatch):
    monkeypatch.setenv("SALTUS_PORT", "tcp://10.0.0.7:80")
    monkeypatch.setenv("SALTUS_PORT_80_TCP_ADDR", "10.0.0.7")
    assert Settings().port == 8000


def test_a_long_temporary_directory_is_not_used_for_sockets(monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", "/var/" + "long/" * 30)
    assert short_temp_dir() == "/tmp"


@pytest.mark.parametrize(
    ("path", "allowed"),
    [
        ("/v1/underlyings/A", "DELETE, GET, HEAD, PATCH, PUT"),
        (f"/v1/jobs/{'0' * 32}", "DELETE, GET, HEAD"),
        ("/v1/price", "POST"),
    ],
)
def test_a_405_lists_every_method_of_its_path(http, path, allowed):
    assert http.request("TRACE", path).headers["Allow"] == allowed
