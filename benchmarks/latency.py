"""What a caller waits for: the start of the service, a cache hit and a fresh Fourier price."""

import http.client
import json
import statistics
import tempfile
import time

from benchmarks.release import released
from benchmarks.timing import report
from tests.processes import serving
from tests.trades import option, request


def round_trips(port, bodies):
    """Seconds for each, on one connection."""
    connection, times = http.client.HTTPConnection("127.0.0.1", port), []
    for body in bodies:
        data, started = json.dumps(body).encode(), time.perf_counter()
        connection.request("POST", "/v1/price", data, {"Content-Type": "application/json"})
        reply = connection.getresponse()
        assert b'"succeeded"' in reply.read()
        times.append(time.perf_counter() - started)
    return times


def europeans(count):
    return [request("variance_gamma", option(strike=90 + k / 50), ["delta", "gamma"]) for k in range(count)]


def beside_the_release(port):
    """The median seconds of a fresh price, from this service and from the release's. They take turns."""
    with tempfile.TemporaryDirectory() as data, serving(data, **released()) as release:
        time.sleep(8)  # until all its processes are up
        times, bodies = {port: [], release.port: []}, europeans(1000)
        for first in range(0, len(bodies), 100):
            for own, taken in times.items():
                taken += round_trips(own, bodies[first : first + 100])
    return map(statistics.median, times.values())


def main():
    with tempfile.TemporaryDirectory() as data, tempfile.TemporaryDirectory() as kernels:
        for name, most in (("ready, on the first start", 60), ("ready, on a later start", 5)):
            started = time.perf_counter()
            with serving(data, kernel_dir=kernels) as service:
                report(name, time.perf_counter() - started, " s", at_most=most)
                if most == 5:
                    service.await_desk()
                    time.sleep(3)  # until the scheduler is up too
                    started = time.perf_counter()
                    service.http.get("/v1/capabilities").raise_for_status()
                    report("the first /v1/capabilities", 1e3 * (time.perf_counter() - started), " ms", at_most=100)
                    fresh, before = beside_the_release(service.port)
                    cached = statistics.median(round_trips(service.port, europeans(1000)))
    detail = f"medians of {1e3 * fresh:.1f} and {1e3 * before:.1f} ms"
    report("a fresh Fourier price with two Greeks, over the release's", fresh / before, "×", at_most=0.6, detail=detail)
    report("a cache hit, median", 1e3 * cached, " ms", at_most=1.5)
