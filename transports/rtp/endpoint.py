"""`rtp://` addresses."""

from dataclasses import dataclass, field
from urllib.parse import parse_qsl, urlsplit

from streamtag.errors import TransportError
from streamtag.transports.rtp.source_filter import SourceFilter, normal_host


@dataclass(frozen=True, slots=True)
class Endpoint:
    """Where RTP and RTCP are sent or received."""

    host: str
    port: int
    rtcp_port: int | None = None
    """None for the next port; the same as `port` if RTCP is multiplexed."""
    interface: str | None = None
    ttl: int = 1
    any_if_remote: bool = False
    """Listen on every address if `host` is not this machine's, as behind NAT."""
    payload: str | None = field(default=None, kw_only=True)
    """What a dynamic payload type is, for a receiver with no SDP."""
    sources: SourceFilter = SourceFilter()  # noqa: RUF009  It is immutable.

    @classmethod
    def parse(cls, url: str) -> "Endpoint":
        """`rtp://SENDER@HOST:PORT?rtcp=PORT|mux&interface=NAME&ttl=N&payload=ENCODING/RATE/CHANNELS`."""
        try:
            parts = urlsplit(url.strip())
            port, options = parts.port, dict(parse_qsl(parts.query, keep_blank_values=True))
        except ValueError:
            port = None
        if not port or parts.scheme != "rtp":
            raise TransportError("an RTP address needs the form rtp://HOST:PORT")
        rtcp, ttl = options.pop("rtcp", None), options.pop("ttl", "1")
        interface, payload = options.pop("interface", None), options.pop("payload", None)
        if options:
            raise TransportError(
                f"an RTP address takes rtcp, interface, ttl and payload, not {', '.join(options)}"
            )
        rtcp_port = None if rtcp is None else port if rtcp == "mux" else _number("rtcp", rtcp, 1, 65535)
        host = (parts.hostname or "").replace("%25", "%")  # before an IPv6 zone
        sender = parts.netloc.rpartition("@")[0]  # as VLC writes it
        if parts.password is not None:
            raise TransportError("an RTP address takes no password")
        sources = SourceFilter(frozenset([normal_host(sender)] if sender else []))
        hops = _number("ttl", ttl, 0, 255)
        return cls(host, port, rtcp_port, interface, hops, payload=payload, sources=sources)

    @classmethod
    def of_flow(cls, flow: int | str) -> "Endpoint":
        """A flow in a capture: a port, or an address with or without its `rtp://`. Raises `ValueError`."""
        address = str(flow).strip().removeprefix("rtp://")
        has_host = not address.partition("?")[0].isdecimal()
        try:
            return cls.parse(f"rtp://{address}" if has_host else f"rtp://:{address}")
        except TransportError as error:
            raise ValueError(f"a flow needs the form PORT or HOST:PORT: {error.reason}") from None

    @property
    def control_port(self) -> int:
        return self.rtcp_port or min(self.port + 1, 65535)

    @property
    def is_multiplexed(self) -> bool:
        return self.control_port == self.port

    def __str__(self) -> str:
        return format_address((self.host or "0.0.0.0", self.port))


def format_address(address: tuple[str, int]) -> str:
    host, port = address
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _number(name: str, text: str, least: int, most: int) -> int:
    if not (text.isascii() and text.isdecimal() and len(text) < 6 and least <= int(text) <= most):
        raise TransportError(f"{name} in an RTP address must be a number from {least} to {most}")
    return int(text)
