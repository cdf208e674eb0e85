"""From the formats of earlier releases to today's, while the service runs.

Format 1 kept a result in each of its jobs, and records as plain text. Format 2 had no versions, and kept an underlying's
past inside its marks. Each job and each record changes in one atomic step, and whoever meets an old one takes that step
first. So the migration may be interrupted anywhere, and may run twice at once.
"""

import json
import logging
import zlib
from itertools import count
from typing import cast, get_args

from pydantic import TypeAdapter

from saltus.contracts.base import composed
from saltus.contracts.results import Notice
from saltus.contracts.risk import Marks
from saltus.errors import InvalidRequest
from saltus.market.past import filed
from workers.records.marks_format import change_of
from workers.records.record import Change, Collection, Record, Unreadable, Write
from workers.settings import Settings
from workers.store.blobs import StagedBlob, stage
from workers.store.desks import Desk
from workers.store.keys import key_of
from workers.store.scripts import FORMAT_VERSION, run_script

_KEYS_AT_A_TIME = 1000
_NOTICES = TypeAdapter(list[Notice])

log = logging.getLogger("saltus")


def upgrade_job(settings: Settings, job_id: str) -> None:
    """Upgrades one job, unless that has been done. Those of format 2 are laid out as today's."""
    desk = Desk(settings)
    format_version, result = cast(list[bytes | None], desk.redis.hmget(key_of("job", job_id), ["format", "result"]))
    if result or format_version == b"1":
        staged = stage(desk, result) if result else StagedBlob()
        run_script(desk.redis, "upgrade_job", job_id, *staged)


def upgrade_record(desk: Desk, collection: Collection, name: str) -> None:
    """Makes a record its own first version, unless that has been done. One that is damaged stays as it is."""
    keys, fields = desk.keys_of(collection, name), ["format", "updated_at", "body", "packed", "warnings"]
    if desk.redis.type(keys.record) not in (b"hash", b"none"):
        return
    format_version, updated_at, plain, packed, warnings = cast(list[bytes], desk.redis.hmget(keys.record, fields))
    if format_version not in (b"1", b"2"):
        return
    try:
        record = Record(collection, name, keys, stamp=f"{format_version.decode()} {updated_at.decode()}", latest=0)
        change = Change(plain or zlib.decompress(packed), _NOTICES.validate_json(warnings or "[]"))
        json.loads(change.body or "")
        float(updated_at)
        change = _with_past_apart(record, change) if collection == "underlyings" else change
    except (ValueError, TypeError, AttributeError, zlib.error):
        log.warning("%s", Unreadable(collection, name))
        return
    run_script(desk.redis, "upgrade_record", *Write.of(record, change, key=None, written_at=updated_at.decode()))


def _with_past_apart(record: Record, change: Change) -> Change:
    assert change.body
    marks = Marks.model_validate_json(change.body)
    try:
        return change_of(record, {}, filed(marks, None, {}))
    except InvalidRequest:  # no trade can be valued on them, as with a calendar that is no longer known
        undated = marks.model_copy(update={"market": marks.market.model_copy(update={"valuation_date": None})})
        closes_apart = filed(undated, None, {})
        without_closes = marks.model_copy(update={"market": marks.market.model_copy(update={"history": {}})})
        return change_of(record, {}, closes_apart._replace(marks=without_closes))


def _compose_name(desk: Desk, collection: Collection, name: str) -> None:
    """Names are now compared in one Unicode form. If a record has that form already, this one gets a number after it."""
    if composed(name) == name:
        return
    for number in count(1):
        new_name = composed(name) if number == 1 else f"{composed(name)[:190]} ({number})"
        keys = (json.dumps(desk.keys_of(collection, each)._asdict()) for each in (name, new_name))
        if run_script(desk.redis, "rename_record", *keys, name, new_name):
            log.info("one of the %s is now called %s", collection, new_name)
            return


def _keep_scheduled_runs(desk: Desk, name: str) -> None:
    """They were forgotten after a week, like any job."""
    runs = cast(list[bytes], desk.redis.lrange(key_of("fired", name), 0, -1))
    ids = filter(None, (json.loads(run).get("job_id") for run in runs))
    flags = {each: desk.redis.hmget(key_of("job", each), ["id", "kept"]) for each in ids}
    if unkept := [each for each, (exists, is_kept) in flags.items() if exists and not is_kept]:
        run_script(desk.redis, "keep_jobs", desk.name, *unkept)


def upgrade_everything(settings: Settings) -> None:
    """Upgrades every job and record, unless that has been done. They all belong to the default desk."""
    desk = Desk(settings)
    client = desk.redis
    if int(client.get(key_of("format")) or 1) >= FORMAT_VERSION:
        return
    for key in client.scan_iter(key_of("job", "*"), _KEYS_AT_A_TIME, _type="hash"):
        upgrade_job(settings, key.decode().removeprefix(key_of("job", "")))
    for collection in get_args(Collection):
        for name, _ in client.zscan_iter(desk.keys_of(collection, "").names, count=_KEYS_AT_A_TIME):
            if collection == "schedules":
                _keep_scheduled_runs(desk, name.decode())
            upgrade_record(desk, collection, name.decode())
            _compose_name(desk, collection, name.decode())
    client.set(key_of("format"), FORMAT_VERSION)
    log.info("the stored data is in format %d", FORMAT_VERSION)
