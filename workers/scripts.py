"""The Lua scripts in `lua/`. Each makes one atomic change in Redis."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

from saltus.version import ENGINE_VERSION
from workers.queue import CELERY_TASK

FORMAT_VERSION = 2
"""The version of the layout of what is kept in Redis. Every job, run and stored record carries it."""

_DIRECTORY = Path(__file__).parent / "lua"
_SHARED = ("keys", "cached", "texts", "jobs", "runs", "records")
# A full Redis refuses only the scripts that bring in something new: work that was accepted must be able to end.
_REFUSED_WHEN_FULL = {"submit", "put_record"}


@cache
def lua_script(*names: str) -> str:
    """Returns the source of one script that runs the named files in order, after those of `lua/shared/`."""
    shebang = "#!lua flags=allow-oom" if _REFUSED_WHEN_FULL.isdisjoint(names) else "#!lua"
    constants = f"local FORMAT, ENGINE, CELERY_TASK = {FORMAT_VERSION}, '{ENGINE_VERSION}', '{CELERY_TASK}'"
    paths = [*(f"shared/{name}.lua" for name in _SHARED), *(f"{name}.lua" for name in names)]
    return "\n".join([shebang, constants, *((_DIRECTORY / path).read_text() for path in paths)])


def decode_pairs(reply: Sequence[bytes]) -> dict[str, str]:
    """Returns a dictionary of a script's reply that lists names and values in turn."""
    return {name.decode(): value.decode() for name, value in zip(reply[::2], reply[1::2], strict=True)}
