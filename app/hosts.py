"""What the name or the address of a host says about who can reach it."""

import ipaddress


def is_loopback(host: str) -> bool:
    """Returns whether a host's name or address can only mean this machine."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")
