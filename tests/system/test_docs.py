"""Every fenced command and request in the README and the docs."""

import json
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.processes import Client, environment, free_port, until
from workers.settings import Settings

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def run(http, command):
    script = command.replace("http://127.0.0.1:8000", str(http.base_url))
    settings = environment() | {"no_proxy": "127.0.0.1", "UV_NO_SYNC": "1"}
    settings["PATH"] = f"{Path(sys.executable).parent}:{settings['PATH']}"
    return subprocess.check_output(["bash", "-e", "-o", "pipefail", "-c", script], cwd=ROOT, env=settings, text=True)


@pytest.mark.parametrize("page", [page for page in PAGES[1:] if "```" in page.read_text()], ids=lambda page: page.name)
def test_a_pages_commands_run(http, page):
    printed = [run(http, block) for block in blocks(page, "sh")]
    printed += [subprocess.check_output([sys.executable, "-c", block], text=True) for block in blocks(page, "python")]
    assert all(each and '"failed"' not in each for each in printed)


def test_the_readme_from_a_fresh_clone(tmp_path):
    """Its other first command, `make test`, is what CI runs."""
    (first, request), port = blocks(PAGES[0], "sh"), free_port()
    subprocess.run(["git", "clone", "--quiet", ROOT, tmp_path / "clone"], check=True)
    settings = environment(port=port, data_dir=tmp_path / "data", log_level="warning")
    with (
        subprocess.Popen(first.partition("#")[0].split(), cwd=tmp_path / "clone", env=settings) as make,
        Client(port) as http,
    ):
        try:
            until(http.ready, 300)
            result = json.loads(run(http, request))["result"]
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
