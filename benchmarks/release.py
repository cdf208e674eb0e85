"""The service of release 0.2.0, to be timed beside today's. It is taken from git's history, with its own packages."""

import io
import os
import subprocess
import tarfile
from functools import cache
from pathlib import Path

RELEASE = "c687b02"
ROOT = Path(__file__).parents[1]


@cache
def released():
    """Returns the arguments with which `serving` runs it."""
    folder = ROOT / ".tools" / RELEASE
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    subprocess.run([os.environ.get("UV", "uv"), "sync", "--frozen", "--no-dev", "--quiet"], cwd=folder, check=True)
    return {"program": [str(folder / ".venv" / "bin" / "python"), "-m", "app"], "cwd": folder}
