"""Makes sure that a write will last, before its caller is told that it has been made."""

import logging
import time
from contextlib import suppress
from pathlib import Path

from redis import Redis, RedisError, ResponseError

from workers.settings import Settings
from workers.store import append_only, sentinel
from workers.store.connections import connect
from workers.store.errors import NotDurable
from workers.store.scripts import lua_script

_REPLICA_SECONDS = 3  # that a replica has to acknowledge
_WAIT_MILLISECONDS = 300  # of one WAIT, well within the socket's timeout
_PAUSE_SECONDS = 0.1

log = logging.getLogger("saltus")


def make_durable(settings: Settings, key: str, field: str = "", beginning: str = "") -> None:
    """Waits until a write is on the private Redis's disk, or on a replica if one is connected. Raises NotDurable.

    The write is known by a field of a hash, which starts with `beginning`: a failover may have lost it already. With no
    field, it is known by the key's absence.
    """
    if settings.redis_dir:
        _flush(connect(settings), settings.redis_dir)
        return
    client, deadline = connect(settings), time.monotonic() + _REPLICA_SECONDS
    while True:
        replicas = min(_count_replicas(client), 1)
        if not replicas and _may_be_replaced(settings):
            if time.monotonic() > deadline:
                raise NotDurable("Redis has no replica, and its Sentinels do not agree on the primary")
            time.sleep(_PAUSE_SECONDS)
            continue
        with client.pipeline(transaction=False) as pipeline:  # WAIT is for the writes of its own connection
            pipeline.eval(lua_script("confirm"), 0, key, field, beginning)
            if replicas:
                pipeline.wait(replicas, _WAIT_MILLISECONDS)
            is_there, *acknowledged = pipeline.execute()
        if not is_there:
            raise NotDurable("Redis failed over as it was written")
        if sum(acknowledged) >= replicas:
            return
        if time.monotonic() > deadline:
            raise NotDurable("Redis's replica did not acknowledge it")


def _flush(client: Redis, directory: Path) -> None:
    """Flushes the private Redis's files, or raises NotDurable. Redis answers OK even to the write that fills its disk."""
    if client.info("persistence")["aof_last_write_status"] != "ok":
        raise NotDurable("Redis cannot write to its disk, which may be full")
    try:
        append_only.flush(directory)
    except OSError as error:
        raise NotDurable(f"The disk could not be flushed ({error.strerror})") from None


def _may_be_replaced(settings: Settings) -> bool:
    """Returns whether the Sentinels may be replacing the primary. It would then seem to have no replica, and lose writes."""
    url = settings.redis_url or ""
    return sentinel.is_sentinel_url(url) and not sentinel.primary_of(url).is_settled()


def _count_replicas(client: Redis) -> int:
    with suppress(ResponseError):  # a user of Redis may not be allowed INFO
        parts = client.info("replication").values()
        return sum(isinstance(part, dict) and part.get("state") == "online" for part in parts)
    return 0


def warn_of_weak_redis(settings: Settings) -> None:
    """Logs what a Redis that is not our own may lose, as far as it will say."""
    if settings.redis_dir:
        return
    client = connect(settings)
    with suppress(RedisError):
        config = client.config_get("append*")
        if (config.get("appendonly"), config.get("appendfsync")) != ("yes", "always"):
            log.warning(
                "a power cut can lose writes that Redis has accepted: give it appendonly yes and appendfsync always"
            )
    try:
        client.info("replication")
    except ResponseError:
        log.warning("Redis does not allow INFO, so no write waits for a replica: allow its user +info")
    except RedisError:
        pass
