"""`rtsp://` and `rtsps://` addresses."""

from collections.abc import Mapping
from typing import ClassVar, Self

from streamtag.errors import TransportError
from streamtag.transports.http.url import BROKEN_RTSP_USERINFO, Url

_TRANSPORTS = ("tcp", "udp", "tcp,udp", "udp,tcp")


class RtspUrl(Url):
    __slots__ = ()
    DEFAULT_PORTS: ClassVar[Mapping[str, int]] = {"rtsp": 554, "rtsps": 322}

    @classmethod
    def parse(cls, address: str) -> Self:
        if BROKEN_RTSP_USERINFO.match(address):
            raise TransportError(
                "the URL is not valid: write /, ? and # in a password as %2F, %3F and %23, "
                "and @ after the host as %40"
            )
        return super().parse(address)


def is_rtsp(target: object) -> bool:
    return isinstance(target, str) and target.lower().startswith(("rtsp://", "rtsps://"))


def chosen_transports(address: str) -> list[str] | None:
    """Those in the address's `#transport=`, in order. A fragment is never sent to the server."""
    fragment = address.strip().partition("#")[2].lower()
    if not fragment:
        return None
    name, _, value = fragment.partition("=")
    if name != "transport" or value not in _TRANSPORTS:
        raise TransportError(
            "after #, an RTSP address takes transport=tcp, udp or udp,tcp; in a password, write # as %23"
        )
    return value.split(",")
