"""What the service must know of its host: who can reach an address, and where a socket can be made."""

import ipaddress
import tempfile

_MAX_TEMP_DIR_BYTES = 60  # a socket's path must be under 104 bytes, and our own part of it needs the rest


def is_loopback(host: str) -> bool:
    """Returns whether a host's name or address can only mean this machine."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")


def short_temp_dir() -> str:
    """Returns a temporary directory whose path is short enough for a unix socket in it."""
    usual = tempfile.gettempdir()
    return usual if len(usual.encode(errors="replace")) <= _MAX_TEMP_DIR_BYTES else "/tmp"
