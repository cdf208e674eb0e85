"""The `saltus` command."""

import json
import os
import pty
import select
import subprocess

import pytest

import saltus
from saltus.version import RELEASE
from tests.processes import SALTUS, environment
from tests.trades import bits, option, request


def run(*arguments, **options):
    return subprocess.run([*SALTUS, *arguments], capture_output=True, text=True, env=environment(), **options)


def test_price_prints_the_result(tmp_path):
    body = request("nig", option(), ["delta"])
    (tmp_path / "request.json").write_text(json.dumps(body), encoding="utf-8-sig")
    assert bits(json.loads(run("price", str(tmp_path / "request.json")).stdout)) == bits(saltus.price(body))


def test_the_version_is_that_of_the_engine():
    assert run("--version").stdout == f"saltus {RELEASE}\n"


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


@pytest.mark.slow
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
    shown = b""
    while select.select([screen], [], [], 0)[0]:  # one read gives at most 4 KB
        shown += os.read(screen, 2**16)
    assert b"paths" in shown
    assert json.loads(done.stdout)["paths"] > 0
