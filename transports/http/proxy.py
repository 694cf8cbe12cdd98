"""The proxy that the environment names for an address."""

import ipaddress
import os
import socket
from contextlib import suppress

from streamtag.errors import TransportError
from streamtag.transports.http.url import Url, has_scheme

_VARIABLES = ("http_proxy", "https_proxy", "all_proxy")


def proxy_for(url: Url) -> Url | None:
    if not any(name in os.environ or name.upper() in os.environ for name in _VARIABLES):
        return None  # urllib.request is slow to import
    if is_loopback(url.host):
        return None  # to the proxy, that would be its own machine
    import urllib.request

    proxies = urllib.request.getproxies()
    address = proxies.get(url.scheme) or proxies.get("all")
    if not address or urllib.request.proxy_bypass(url.endpoint) or _exempt(url.host, proxies.get("no", "")):
        return None
    try:
        return Url.parse(address if has_scheme(address) else f"http://{address}")
    except TransportError as error:
        raise TransportError(f"the proxy in the environment cannot be used: {error}") from None


def is_loopback(host: str) -> bool:
    if host.removesuffix(".").rpartition(".")[2] == "localhost":  # with the names under it: RFC 6761
        return True
    with suppress(OSError):
        return socket.inet_aton(host)[0] == 127  # also short forms, such as 127.1
    with suppress(ValueError):
        address = ipaddress.IPv6Address(host)
        return (address.ipv4_mapped or address).is_loopback
    return False


def _exempt(host: str, no_proxy: str) -> bool:
    """The forms that urllib does not know: `*.example.com`, `10.0.0.0/8` and a bare `fd00::1`."""
    for entry in no_proxy.lower().replace(",", " ").split():
        if entry.startswith("*") and host.endswith(entry[1:]):
            return True
        with suppress(ValueError):
            if ipaddress.ip_address(host) in ipaddress.ip_network(entry, strict=False):
                return True
    return False
