"""What /metrics shows, in Prometheus's format."""

from collections.abc import Iterator
from dataclasses import dataclass

from prometheus_client import REGISTRY, Histogram, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

REQUEST_SECONDS = Histogram(
    "saltus_request_seconds",
    "Time until the reply starts.",
    ["method", "route", "status"],
    buckets=(0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 2.5, 10, 60),  # up to the longest `wait`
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
    "result_bytes": "Size of the results and requests that are kept, compressed.",
    "stored_bytes": "Size of the records with their versions, and of the runs that are kept, compressed.",
    "paths_per_second": "Paths drawn in a second, over the last whole ten seconds.",
}


@dataclass
class _ServiceCollector:
    """A Prometheus collector of the counts that Redis keeps."""

    counts: dict[str, float]

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("saltus_redis_up", "Whether Redis answers.", bool(self.counts))
        if not self.counts:
            return
        for name, description in _COUNTERS.items():
            yield CounterMetricFamily(f"saltus_{name}", description, self.counts.get(name, 0))
        for name, description in _GAUGES.items():
            yield GaugeMetricFamily(f"saltus_{name}", description, self.counts.get(name, 0))

        ended_jobs = CounterMetricFamily("saltus_jobs", "Jobs that have ended.", labels=["status"])
        for status in ("succeeded", "failed", "cancelled"):
            ended_jobs.add_metric([status], self.counts.get(status, 0))
        yield ended_jobs

        queued_tasks = GaugeMetricFamily("saltus_queued_tasks", "Tasks that wait for a worker.", labels=["queue"])
        for queue in ("interactive", "continued", "batch"):
            queued_tasks.add_metric([queue], self.counts.get(queue, 0))
        yield queued_tasks


def render_metrics(counts: dict[str, float]) -> bytes:
    """Returns the whole service's counts, and then this process's latencies and memory, as Prometheus reads them.

    `counts` is empty if Redis did not answer.
    """
    return generate_latest(_ServiceCollector(counts)) + generate_latest(REGISTRY)
