"""Source filters (RFC 4570): which hosts may send to an address."""

import ipaddress
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from streamtag.errors import FormatError

_MOST_SOURCES = 64


class SourceFilter(NamedTuple):
    """Hosts in the form that `normal_host` returns. With none included, all that are not excluded pass."""

    included: frozenset[str] = frozenset()
    excluded: frozenset[str] = frozenset()

    @property
    def names(self) -> list[str]:
        """Those that must be looked up before the filter can be used."""
        return sorted(host for host in self.included | self.excluded if not _is_address(host))

    def allows(self, host: str) -> bool:
        host = normal_host(host)
        return host not in self.excluded and (not self.included or host in self.included)


def read_source_filter(values: Iterable[str], destination: str) -> SourceFilter:
    """From an SDP's `a=source-filter` values. Those for another destination are passed over."""
    sources: dict[str, set[str]] = {"incl": set(), "excl": set()}
    for value in values:
        match value.lower().split():
            case ["incl" | "excl" as mode, "in", _, address, *hosts] if hosts:
                if address == "*" or normal_host(address.partition("/")[0]) == normal_host(destination):
                    sources[mode].update(map(normal_host, hosts))
            case _:
                raise FormatError("the SDP's a=source-filter needs the form: incl IN IP4 DESTINATION SOURCE")
    if sum(map(len, sources.values())) > _MOST_SOURCES:
        raise FormatError(f"the SDP's a=source-filter lists more than {_MOST_SOURCES} sources")
    return SourceFilter(frozenset(sources["incl"]), frozenset(sources["excl"]))


@lru_cache(maxsize=1024)
def normal_host(host: str) -> str:
    """One spelling for each address, without an IPv6 zone. A name is put in lower case."""
    with suppress(ValueError):
        address = ipaddress.ip_address(host.partition("%")[0])
        return str(getattr(address, "ipv4_mapped", None) or address)
    return host.lower()


def _is_address(host: str) -> bool:
    with suppress(ValueError):
        return bool(ipaddress.ip_address(host).version)
    return False
