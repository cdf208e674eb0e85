"""A Python client that is generated from the OpenAPI document prices the README's request. The docs run a TypeScript one."""

import json
import re
import subprocess
import sys
from pathlib import Path

import saltus

ROOT = Path(__file__).parents[2]
DOCUMENT = ROOT / "openapi" / "openapi.json"
REQUEST = re.search(r"-d '(.*?)'", (ROOT / "README.md").read_text(), re.DOTALL)[1]

PYTHON_USER = """
import json, sys
from client import Client
from client.api.pricing import calibrate, distribution, drawdown, paths, price, prices, risk
from client.models import PriceRequest

job = price.sync(client=Client(sys.argv[1]), body=PriceRequest.from_dict(json.loads(sys.argv[2])))
print(job.result.price.value)
"""


def run(folder, *command):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def true_price():
    return saltus.price(json.loads(REQUEST)).price.value


def test_a_python_client_has_every_computing_route_and_prices(http, tmp_path):
    (tmp_path / "config.yml").write_text("post_hooks: []")
    options = "--meta", "none", "--output-path", "client", "--config", "config.yml"
    run(tmp_path, sys.executable, "-m", "openapi_python_client", "generate", "--path", DOCUMENT, *options)
    assert float(run(tmp_path, sys.executable, "-c", PYTHON_USER, str(http.base_url), REQUEST)) == true_price()
