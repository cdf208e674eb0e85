"""kombu's Redis transport, on the connections that redis-py makes of SALTUS_REDIS_URL. kombu reads a URL differently."""

from typing import Any

from kombu.transport import redis

OPTION = "saltus_connection"
"""The transport option that holds `connections.connection_options`."""


class Channel(redis.Channel):  # type: ignore[misc]
    def _connparams(self, asynchronous: bool = False) -> dict[str, Any]:
        options = self.connection.client.transport_options[OPTION]
        self.connection_class = options["connection_class"]
        watched_class = super()._connparams(asynchronous)["connection_class"]  # it tells kombu when it disconnects
        return {"health_check_interval": self.health_check_interval, **options, "connection_class": watched_class}


class Transport(redis.Transport):  # type: ignore[misc]
    Channel = Channel
