"""Brings the records of earlier releases to today's format, while the service runs.

Format 1 kept a record as plain text. Format 2 had no versions, and kept an underlying's past inside its marks. A record
changes in one atomic step, and whoever meets an old one takes that step first. So the migration may be interrupted
anywhere, and may run twice at once.
"""

import json
import logging
import zlib
from itertools import count
from typing import cast, get_args

from saltus.contracts.base import composed
from saltus.contracts.books import Marks
from saltus.errors import InvalidRequest
from saltus.market.past import filed
from workers.records.marks_format import change_of
from workers.records.record import WARNINGS, Change, Collection, Record, Unreadable, Write
from workers.records.released import keep_escrowed
from workers.store.desks import Desk
from workers.store.keys import key_of
from workers.store.scripts import run_script

log = logging.getLogger("saltus")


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
        change = Change(plain or zlib.decompress(packed), WARNINGS.validate_json(warnings or "[]"))
        fields = json.loads(change.body or "")
        float(updated_at)
        if collection == "underlyings":
            change = _with_past_apart(record, change)
        elif collection == "schedules":  # format 2's requests had the field `notices`
            for request in (fields["request"], *fields.get("calibrations", ())):
                request.pop("notices", None)
            keep_escrowed(fields["request"])
            change = change._replace(body=json.dumps(fields).encode())
    except (ValueError, TypeError, KeyError, AttributeError, zlib.error):
        log.warning("%s", Unreadable(collection, name))
        return
    run_script(desk.redis, "upgrade_record", *Write.of(record, change, key=None, written_at=updated_at.decode()))


def _with_past_apart(record: Record, change: Change) -> Change:
    """Returns the write that stores marks with their closes and past dividends in the underlying's past."""
    assert change.body
    marks = Marks.model_validate_json(change.body).with_market(dividend_model="escrowed")
    try:
        return change_of(record, {}, filed(marks, None, {}))
    except InvalidRequest:  # no trade can be valued on them, as with a calendar that is no longer known
        undated = marks.model_copy(update={"market": marks.market.model_copy(update={"valuation_date": None})})
        closes_apart = filed(undated, None, {})
        without_closes = marks.model_copy(update={"market": marks.market.model_copy(update={"history": {}})})
        return change_of(record, {}, closes_apart._replace(marks=without_closes))


def _compose_name(desk: Desk, collection: Collection, name: str) -> None:
    """Renames a record to Unicode's form NFC, in which names are compared. If that name is taken, a number is added."""
    if composed(name) == name:
        return
    for number in count(1):
        new_name = composed(name) if number == 1 else f"{composed(name)[:190]} ({number})"
        keys = (json.dumps(desk.keys_of(collection, each)._asdict()) for each in (name, new_name))
        if run_script(desk.redis, "rename_record", *keys, name, new_name):
            log.info("one of the %s is now called %s", collection, new_name)
            return


def _keep_scheduled_runs(desk: Desk, name: str) -> None:
    """Has a schedule's past runs kept as today's are. Earlier formats forgot them after a week, like any job."""
    runs = cast(list[bytes], desk.redis.lrange(key_of("fired", name), 0, -1))
    ids = filter(None, (json.loads(run).get("job_id") for run in runs))
    flags = {each: desk.redis.hmget(key_of("job", each), ["id", "kept"]) for each in ids}
    if unkept := [each for each, (exists, is_kept) in flags.items() if exists and not is_kept]:
        run_script(desk.redis, "keep_jobs", desk.name, *unkept)


def upgrade_all_records(desk: Desk) -> None:
    for collection in get_args(Collection):
        for name, _ in desk.redis.zscan_iter(desk.keys_of(collection, "").names):
            if collection == "schedules":
                _keep_scheduled_runs(desk, name.decode())
            upgrade_record(desk, collection, name.decode())
            _compose_name(desk, collection, name.decode())
