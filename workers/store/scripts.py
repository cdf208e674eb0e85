"""The Lua scripts in `lua/`. Each makes one atomic change in Redis."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from redis import Redis
from redis.asyncio import Redis as AsyncRedis

from saltus.version import ENGINE_VERSION
from workers.store.keys import DEFAULT_DESK, PREFIX

FORMAT_VERSION = 3
"""The version of the layout of what is kept in Redis. Every job, run and stored record carries it."""

_DIRECTORY = Path(__file__).parent / "lua"
_SHARED = ("keys", "cached", "blobs", "jobs", "waiting", "runs", "records")
# A script is the file of its name, but for these.
_FILES = {
    "fire_schedule": ("fire_schedule", "submit"),
    "submit_calibration": ("submit_calibration", "submit"),
    "stage_request": ("stage",),
    "delete_record": ("write_record",),
    "upgrade_record": ("write_record",),
}
# A full Redis refuses only the scripts that bring in something new: work that was accepted must be able to end.
_REFUSED_WHEN_FULL = {"stage_request", "submit", "submit_calibration", "fire_schedule", "write_record"}
_CONSTANTS = f"""
local PREFIX = '{PREFIX}'
local FORMAT = {FORMAT_VERSION}
local ENGINE = '{ENGINE_VERSION}'
local DEFAULT_DESK = '{DEFAULT_DESK}'
"""
_AROUND_A_SCRIPT = """
local function script()
{}
end
local reply = script()
wake_workers()
announce_ends()
return reply
"""


@cache
def lua_script(name: str) -> str:
    """Returns a script's source: the constants, the files of `lua/shared/`, and then its own."""
    shebang = "#!lua" if name in _REFUSED_WHEN_FULL else "#!lua flags=allow-oom"
    shared = ((_DIRECTORY / "shared" / f"{file}.lua").read_text() for file in _SHARED)
    own = "\n".join((_DIRECTORY / f"{file}.lua").read_text() for file in _FILES.get(name, [name]))
    return "\n".join([shebang, _CONSTANTS, *shared, _AROUND_A_SCRIPT.format(own)])


@cache
def _registered(client: Redis | AsyncRedis, name: str) -> Any:
    return client.register_script(lua_script(name))


def run_script(client: Redis | AsyncRedis, name: str, *arguments: str | bytes | float) -> Any:
    """Runs a script, and returns its reply. With an asyncio client, that must be awaited."""
    return _registered(client, name)(args=arguments)


def decode_pairs(reply: Sequence[bytes]) -> dict[str, str]:
    """Returns a dictionary of a script's reply that lists names and values in turn."""
    return {name.decode(): value.decode() for name, value in zip(reply[::2], reply[1::2], strict=True)}
