"""Brings the jobs and the runs of earlier releases to today's format. Like a record, each changes in one atomic step.

Format 1 kept a result in its job and a request in its run, as plain text. Format 2 had warnings inside a request.
"""

import json
import logging
from contextlib import suppress
from typing import cast

from workers.records.migration import upgrade_all_records
from workers.records.released import keep_escrowed
from workers.settings import Settings
from workers.store.blobs import BlobDamaged, BlobGone, StagedBlob, StoredBlob, stage
from workers.store.desks import Desk
from workers.store.keys import key_of
from workers.store.scripts import FORMAT_VERSION, run_script

_KEYS_AT_A_TIME = 1000

log = logging.getLogger("saltus")


def upgrade_job_or_run(desk: Desk, key: str) -> None:
    """Upgrades what is at this key in Redis, unless that has been done. Only the default desk has anything older."""
    fields = ["format", "result", "request", "request_text"]
    format_version, result, request, request_id = cast(list[bytes | None], desk.redis.hmget(key, fields))
    if format_version not in (b"1", b"2"):
        return
    desk, warnings = Desk(desk.settings), []
    text = request
    if request_id:
        with suppress(BlobGone, BlobDamaged):
            blob = StoredBlob.of(run_script(desk.redis, "read_blob", request_id))
            text = blob.read(desk.redis) if blob else text
    with suppress(ValueError):
        if text and (b'"notices":' in text or b'"amount":' in text):
            parsed = json.loads(text)
            warnings, has_dividends = parsed.get("notices", []), keep_escrowed(parsed)
            if parsed.pop("notices", None) is not None or has_dividends:
                request = json.dumps(parsed, separators=(",", ":")).encode()
    blobs = (stage(desk, each) if each else StagedBlob() for each in (request, result))
    run_script(desk.redis, "upgrade_job_or_run", key, json.dumps(warnings), *(part for each in blobs for part in each))


def upgrade_runs(desk: Desk) -> None:
    """Upgrades the runs that an earlier release left unfinished, and only then offers their tasks to the workers."""
    for run in desk.redis.sscan_iter(key_of("runs"), count=_KEYS_AT_A_TIME):
        upgrade_job_or_run(desk, key_of("run", run.decode()))
    run_script(desk.redis, "upgrade_waiting")


def upgrade_everything(settings: Settings) -> None:
    """Upgrades every job and record, unless that has been done."""
    desk = Desk(settings)
    if int(desk.redis.get(key_of("format")) or 1) >= FORMAT_VERSION:
        return
    for key in desk.redis.scan_iter(key_of("job", "*"), _KEYS_AT_A_TIME, _type="hash"):
        upgrade_job_or_run(desk, key.decode())
    upgrade_all_records(desk)
    desk.redis.set(key_of("format"), FORMAT_VERSION)
    log.info("the stored data is in format %d", FORMAT_VERSION)
