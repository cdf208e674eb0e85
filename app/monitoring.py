"""A log line and a latency for each request, and the service's counters in Prometheus's format."""

import logging
import re
import secrets
import time
from collections.abc import Iterator
from dataclasses import dataclass

from prometheus_client import REGISTRY, Histogram, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from workers.queue import QUEUES

_LATENCY = Histogram(
    "saltus_request_seconds",
    "Time until the reply starts.",
    ["method", "route", "status"],
    buckets=(0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 2.5, 10, 60),
)
_COUNTERS = {
    "cache_hits": "Jobs answered from the cache.",
    "cache_misses": "Jobs that needed computing.",
    "paths": "Paths drawn.",
    "retries": "Tasks sent again after their worker was lost.",
}
_GAUGES = {
    "queue_depth": "Jobs that have not ended.",
    "worker_processes": "Computing processes that are listening.",
    "cache_bytes": "Size of the cache.",
    "paths_per_second": "Paths drawn in a second, over the last whole ten seconds.",
}
_PROBES = ("/healthz", "/readyz", "/metrics")

log = logging.getLogger("saltus")


class Monitoring:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        offered, started = Headers(scope=scope).get("X-Request-ID", ""), time.perf_counter()
        request_id = offered if re.fullmatch(r"[\w.-]{1,64}", offered, re.ASCII) else secrets.token_hex(8)

        def record(status: int) -> None:
            """By the route's pattern: a path or a query may hold anything, even a key that was sent by mistake."""
            route, seconds = getattr(scope.get("route"), "path_format", "other"), time.perf_counter() - started
            method = scope["method"] if scope["method"] in ("GET", "POST", "PUT", "DELETE") else "other"
            _LATENCY.labels(method, route, status).observe(seconds)
            if route not in _PROBES:
                ids = {"request_id": request_id, "job_id": scope["state"].get("job_id")}
                log.info("%s %s", method, route, extra={"status": status, "seconds": round(seconds, 4), **ids})

        async def observed(message: Message) -> None:
            if message["type"] == "http.response.start":
                ours = [(b"x-request-id", request_id.encode()), (b"x-content-type-options", b"nosniff")]
                message["headers"] = [*message.get("headers", ()), *ours]
                record(message["status"])
            await send(message)

        try:
            return await self._app(scope, receive, observed)
        except Exception:
            record(500)
            raise


@dataclass
class _Service:
    counts: dict[str, float]

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("saltus_redis_up", "Whether Redis answers.", bool(self.counts))
        if not self.counts:
            return
        for family, names in ((CounterMetricFamily, _COUNTERS), (GaugeMetricFamily, _GAUGES)):
            yield from (family(f"saltus_{name}", text, self.counts.get(name, 0)) for name, text in names.items())
        ended = CounterMetricFamily("saltus_jobs", "Jobs that have ended.", labels=["status"])
        waiting = GaugeMetricFamily("saltus_queued_tasks", "Tasks that wait for a worker.", labels=["queue"])
        for metric, labels in ((ended, ("succeeded", "failed", "cancelled")), (waiting, QUEUES)):
            for label in labels:
                metric.add_metric([label], self.counts.get(label, 0))
            yield metric


def exposition(counts: dict[str, float]) -> bytes:
    """The counts are the whole service's; the latencies and the memory are this process's."""
    return generate_latest(_Service(counts)) + generate_latest(REGISTRY)
