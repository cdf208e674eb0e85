"""Runs a checking script against a fresh service: python -m tests.acceptance SCRIPT [ARGUMENT ...]"""

import subprocess
import sys
import tempfile

from tests.processes import serving

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory, serving(directory) as service:
        status = subprocess.call([sys.executable, *sys.argv[1:], "--url", f"http://127.0.0.1:{service.port}"])
    sys.exit(status)
