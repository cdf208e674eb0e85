"""Several hosts on one machine: network namespaces, joined by a bridge. It needs Linux, `unshare` and `ip`."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

from tests.processes import until

_NETWORK = "10.77.0"  # it exists only inside our own namespace, which has no way out


def in_a_network_of_its_own(module):
    """Runs a module as the root of a new namespace, so that the machine's own network is never touched."""
    subprocess.run(["unshare", "--map-root-user", "--net", sys.executable, "-m", module], check=True)


def _ip(words, within=()):
    subprocess.run([*within, "ip", *words.split()], check=True)


class Host:
    def __init__(self, number):
        self.address, self._link = f"{_NETWORK}.{number}", f"host{number}"
        self._processes = [holder := subprocess.Popen(["unshare", "--net", "sleep", "infinity"], process_group=0)]
        until(lambda: os.readlink(f"/proc/{holder.pid}/ns/net") != os.readlink("/proc/self/ns/net"))
        self._within = ["nsenter", "--net", "--target", str(holder.pid)]
        _ip(f"link add {self._link} up master switch type veth peer name eth0 netns {holder.pid}")
        for words in ("link set lo up", f"address add {self.address}/24 dev eth0", "link set eth0 up"):
            _ip(words, self._within)

    def start(self, command, **options):
        self._processes.append(subprocess.Popen([*self._within, *command], process_group=0, **options))
        return self._processes[-1]

    @contextmanager
    def cut_off(self):
        """Its packets vanish, and neither end is told."""
        _ip(f"link set {self._link} nomaster")
        try:
            yield
        finally:
            _ip(f"link set {self._link} master switch")

    def shut_down(self):
        for process in self._processes:
            if process.poll() is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                process.wait()


@contextmanager
def hosts(count):
    """Yields new hosts, which the caller can reach too."""
    for words in ("link set lo up", "link add switch up type bridge", f"address add {_NETWORK}.1/24 dev switch"):
        _ip(words)
    made = [Host(2 + number) for number in range(count)]
    try:
        yield made
    finally:
        for host in made:
            host.shut_down()
