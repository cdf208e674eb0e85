"""What the library can do, as /v1/capabilities tells it.

Finding that out takes thousands of plans and several seconds, so it is read from a file. `python -m app.capabilities`
prints the file's text, and `make generated` writes it.
"""

from functools import cache
from pathlib import Path

from saltus.contracts.capabilities import Capabilities
from saltus.planning.capabilities import capabilities

FILE = Path(__file__).with_suffix(".json")


@cache
def stored_capabilities() -> Capabilities:
    """Returns the capabilities that are in the file."""
    return Capabilities.model_validate_json(FILE.read_bytes())


def capabilities_json() -> str:
    """Returns what the file should hold. Each combination has a line, so that a change shows as a short diff."""
    return capabilities().model_dump_json().replace('{"model":', '\n{"model":')


if __name__ == "__main__":
    print(capabilities_json())
