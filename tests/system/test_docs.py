"""Every fenced command and request in the README and the docs."""

import json
import re
import signal
import subprocess

import pytest

from tests import manual
from tests.manual import PAGES, ROOT
from tests.processes import Client, environment, free_port, until
from workers.settings import Settings


@pytest.mark.parametrize("page", [page for page in PAGES[1:] if manual.examples(page)], ids=lambda page: page.name)
def test_a_pages_examples_print_what_it_shows(http, page):
    for example, printed in manual.run(page, str(http.base_url)):
        if example.shown is None:
            assert '"failed"' not in printed
        else:
            assert manual.agree(printed, example.shown), f"{example.code}\nprinted\n{printed}"


@pytest.mark.parametrize(
    ("printed", "agrees"),
    [("a 1.235 ± 0.0021", True), ("a 1.25 ± 0.0021", False), ("b 1.234 ± 0.0021", False), ("a 1.234", False)],
)
def test_only_a_figures_last_digit_may_differ(printed, agrees):
    assert manual.agree(printed, "a   1.234 ± 0.0021") == agrees


def blocks(page, language):
    return [block["text"] for block in manual.FENCE.finditer(page.read_text()) if block["language"] == language]


def test_the_readme_from_a_fresh_clone(tmp_path):
    """Its other first command, `make test`, is what CI runs."""
    (first, request), port = blocks(PAGES[0], "sh"), free_port()
    subprocess.run(["git", "clone", "--quiet", ROOT, tmp_path / "clone"], check=True)
    settings = environment(port=port, data_dir=tmp_path / "data", log_level="warning")
    settings |= {"MAKEFLAGS": "", "ARGS": ""}  # or those of `make test-system` would reach `make serve`
    with (
        subprocess.Popen(first.partition("#")[0].split(), cwd=tmp_path / "clone", env=settings) as make,
        Client(port) as http,
    ):
        try:
            until(lambda: make.poll() is not None or http.ready(), 300)
            assert make.poll() is None
            result = json.loads(manual.shell(request, str(http.base_url)))["result"]
        finally:
            make.send_signal(signal.SIGTERM)
        until(lambda: not http.ready())
    shown = json.loads(blocks(PAGES[0], "json")[0])["result"]
    for ours, theirs in [
        (result["price"], shown["price"]),
        *((result["greeks"][k], v) for k, v in shown["greeks"].items()),
    ]:
        assert (ours["value"], ours["estimator"]) == (
            pytest.approx(theirs["value"], abs=theirs["bias"]),
            theirs["estimator"],
        )


def test_links_lead_somewhere_and_every_setting_is_listed():
    links = [page.parent / link for page in PAGES for link in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text())]
    assert [link for link in links if not link.exists()] == []
    assert set(PAGES[1:]) <= set(links)
    text = (ROOT / "docs" / "operations.md").read_text()
    assert [name for name in Settings.model_fields if f"SALTUS_{name.upper()}" not in text] == []
