"""Builds the Dockerfile with no engine and no registry, and serves and prices inside the image: make image

It needs root, `buildah` and `mmdebstrap`. The base image's stand-in is Debian 12 with its own Python 3.11.
"""

import json
import shutil
import ssl
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psutil

import saltus
from tests.processes import Client, free_port, until
from tests.trades import option, request

ROOT = Path(__file__).parents[1]
BASE, USER_ID, KEY = "python:3.11-slim", 10001, "image-check"
CERTIFICATES = "/etc/ssl/certs/ca-certificates.crt"


def output_of(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def make_stand_in(buildah, directory):
    """Like the real base, it lets pip install. It trusts what this machine does, so that it reaches the same index."""
    files = directory / "base"
    output_of(
        "mmdebstrap", "--quiet", "--variant=minbase", "--include=python3-pip,python-is-python3", "bookworm", files
    )
    (files / "usr/lib/python3.11/EXTERNALLY-MANAGED").unlink()
    shutil.copy(ssl.get_default_verify_paths().cafile or CERTIFICATES, f"{files}{CERTIFICATES}")
    container = output_of(*buildah, "from", "scratch")
    output_of(*buildah, "add", "--quiet", container, files, "/")
    variables = ("PATH=/usr/local/bin:/usr/sbin:/usr/bin", f"SSL_CERT_FILE={CERTIFICATES}", f"PIP_CERT={CERTIFICATES}")
    output_of(*buildah, "config", *(f"--env={each}" for each in variables), container)
    output_of(*buildah, "commit", "--quiet", "--rm", container, BASE)


def inside_of(buildah_process):
    """The image's own processes, the first of them first."""
    return [each for each in buildah_process.children(recursive=True) if "buildah" not in each.cmdline()[0]]


@contextmanager
def running(command):
    with subprocess.Popen(command) as process:
        try:
            yield psutil.Process(process.pid)
        finally:
            if process.poll() is None:
                inside_of(psutil.Process(process.pid))[0].terminate()
        assert process.wait(60) == 0


def serve_and_price(buildah):
    config = json.loads(output_of(*buildah, "inspect", "--type=image", "saltus"))["Docker"]["config"]
    container, port = output_of(*buildah, "from", "--pull-never", "saltus"), free_port()
    settings = ("HOST=127.0.0.1", f"PORT={port}", f"API_KEYS={KEY}", "LOG_LEVEL=warning")
    inside = [*buildah, "run", "--isolation=chroot", *(f"--env=SALTUS_{each}" for each in settings), container, "--"]
    trade = request("heston", option("american", "put"), ["delta"])
    with running([*inside, *config["Entrypoint"], *config["Cmd"]]) as service, Client(port, KEY) as http:
        until(lambda: service.status() == psutil.STATUS_ZOMBIE or http.ready(), 600)
        output_of(*inside, *config["Healthcheck"]["Test"][1:])
        assert {each.uids().real for each in inside_of(service)} == {USER_ID}
        price = http.finished(http.submit(trade))["result"]["price"]
        http.put("/v1/portfolios/empty", json={"trades": []}).raise_for_status()
        assert [http.get(path).status_code for path in ("/", "/docs")] == [200, 200]
    assert abs(price["value"] - saltus.price(trade).price.value) < price["bias"]
    print(
        f"The image serves as user {USER_ID}, passes its health check, and prices a Heston put at {price['value']:.4f}."
    )


def main():
    if missing := [program for program in ("buildah", "mmdebstrap") if not shutil.which(program)]:
        sys.exit(f"Install {' and '.join(missing)} first.")
    with tempfile.TemporaryDirectory() as name:
        directory = Path(name)
        directory.chmod(0o755)  # for apt's own user, and the image's
        buildah = ["buildah", f"--root={directory}/images", f"--runroot={directory}/run", "--storage-driver=vfs"]
        make_stand_in(buildah, directory)
        options = ("--isolation=chroot", "--pull-never", "--format=docker", "--tag=saltus")
        subprocess.run([*buildah, "build", *options, ROOT], check=True)
        serve_and_price(buildah)


if __name__ == "__main__":
    main()
