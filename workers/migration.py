"""From format 1 to format 2, while the service runs.

Format 1 kept a result in each of its jobs, and records as plain text. Each job and each record changes in one atomic
step, and both formats can be read, so the migration may be interrupted anywhere, and may run twice at once.
"""

import logging
import zlib
from typing import cast

from redis import Redis

from workers.scripts import FORMAT_VERSION, run_script
from workers.texts import COMPRESSION, Staged, stage

_KEYS_AT_A_TIME = 1000

log = logging.getLogger("saltus")


def upgrade_job(client: Redis, job_id: str) -> None:
    """Upgrades one job, unless that has been done."""
    format_version, result = cast(list[bytes | None], client.hmget(f"saltus:job:{job_id}", ["format", "result"]))
    if result or format_version == b"1":
        staged = stage(client, result) if result else Staged()
        run_script(client, "upgrade_job", job_id, *staged)


def _upgrade_record(client: Redis, key: bytes) -> None:
    updated_at, plain = cast(list[bytes | None], client.hmget(key, ["updated_at", "body"]))
    if updated_at and plain:
        packed = zlib.compress(plain, COMPRESSION)
        run_script(client, "upgrade_record", key, updated_at, packed, len(plain))


def upgrade_everything(client: Redis) -> None:
    """Upgrades every job and record, unless that has been done."""
    if int(client.get("saltus:format") or 1) >= FORMAT_VERSION:
        return
    for key in client.scan_iter("saltus:job:*", _KEYS_AT_A_TIME):
        upgrade_job(client, key.decode().removeprefix("saltus:job:"))
    for key in client.scan_iter("saltus:stored:*", _KEYS_AT_A_TIME):
        _upgrade_record(client, key)
    client.set("saltus:format", FORMAT_VERSION)
    log.info("the stored data is in format %d", FORMAT_VERSION)
