"""The stage that sends Vorbis over RTP."""

import os
import time
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import anyio

from streamtag.errors import FormatError
from streamtag.events import Event, Header, Packet, TagFound
from streamtag.pipeline import Batches, BatchGenerator, Stage, linear
from streamtag.tags.vorbis_comment import VorbisComment
from streamtag.transports.files.read import replace_file
from streamtag.transports.rtp.endpoint import Endpoint

if TYPE_CHECKING:
    from streamtag.rtp.packetizer import Outgoing, Packetizer
    from streamtag.rtp.payload import Dialect
    from streamtag.transports.rtp.udp import RtpSockets

_MAX_CATCH_UP_SECONDS = 1.0
_BATCH_SECONDS = 0.5


class _SessionFiles(NamedTuple):
    """What to write for receivers before the first datagram."""

    sdp: str | os.PathLike[str] | None
    header_url: str | None
    header_file: str | os.PathLike[str] | None


def send_rtp(
    url: str,
    *,
    sdp: str | os.PathLike[str] | None = None,
    dialect: "Dialect" = "rfc5215",
    mtu: int = 1400,
    delay: float = 0.0,
    header_url: str | None = None,
    header_file: str | os.PathLike[str] | None = None,
) -> Stage[Event, Event]:
    """Send Vorbis to `rtp://HOST:PORT` in real time, with its track changes, and pass every event on.

    Args:
        sdp: Write the session's description here, before the first datagram.
        dialect: `rfc5215`, or `draft-02` with its headers in RTCP.
        mtu: The largest RTP datagram.
        delay: Seconds to wait after writing the SDP, for a receiver to start from it.
        header_url: For `draft-02`, the SDP's `u=`: where you serve the header file.
        header_file: For `draft-02`, write the header file here, before the SDP.
    """
    from streamtag.rtp.packetizer import Packetizer, check_header_url  # loads dpkt
    from streamtag.transports.rtp.udp import connect

    Packetizer(dialect, mtu=mtu)  # refuses bad arguments now, not when the pipeline is opened
    check_header_url(header_url, dialect)
    if header_file is not None and dialect != "draft-02":
        raise ValueError("header_file needs the dialect draft-02")
    if header_url is not None and sdp is None:
        raise ValueError("header_url needs sdp, since it is written there")
    files = _SessionFiles(sdp, header_url, header_file)
    if not delay >= 0:
        raise ValueError("delay must not be negative")

    async def transform(batches: Batches[Event]) -> BatchGenerator[Event]:
        endpoint = Endpoint.parse(url)
        if endpoint.payload is not None:
            raise FormatError("payload in an RTP address is for receiving: only Vorbis is sent")
        async with connect(endpoint) as sockets:
            sender = _RtpSender(Packetizer(dialect, mtu=mtu), sockets, endpoint, files, delay)
            try:
                async for batch in batches:
                    for others, packets in _split_batch(batch):
                        for event in others:
                            await sender.handle(event)
                        await sender.prepare(packets)
                        if others:
                            yield others
                        if packets:
                            await sender.send(packets)
                            yield packets
                await sender.finish()
            finally:
                sender.send_goodbye()

    return Stage(linear(transform), needs_packets="send_rtp")


def _split_batch(batch: Sequence[Event]) -> Iterator[tuple[list[Event], list[Packet]]]:
    """Pairs of (other events, the packets after them), short enough for later stages to run on time."""
    others: list[Event] = []
    packets: list[Packet] = []
    for event in batch:
        if packets and not (
            isinstance(event, Packet) and event.position < packets[0].position + _BATCH_SECONDS
        ):
            yield others, packets
            others, packets = [], []
        if isinstance(event, Packet):
            packets.append(event)
        else:
            others.append(event)
    yield others, packets


class _RtpSender:
    """Sends the packetizer's datagrams in real time, with RTCP reports between them."""

    def __init__(
        self,
        packetizer: "Packetizer",
        sockets: "RtpSockets",
        endpoint: "Endpoint",
        files: _SessionFiles,
        delay: float,
    ) -> None:
        self._packetizer = packetizer
        self._sockets = sockets
        self._endpoint = endpoint
        self._files = files
        self._delay = delay
        self._next_header: Header | None = None
        self._comment = VorbisComment("streamtag", ())
        self._started: float | None = None
        self._next_report = 0.0

    async def handle(self, event: Event) -> None:
        match event:
            case Header(codec="vorbis") as header:
                self._next_header, self._comment = header, VorbisComment("streamtag", ())
            case Header(codec=codec, source=source):
                error = FormatError(f"only Vorbis can be sent over RTP, and this is {codec}")
                error.source = source
                raise error
            case TagFound(native=native, fields=fields):
                entries = tuple((name.upper(), value) for name, values in fields.items() for value in values)
                self._comment = (
                    native if isinstance(native, VorbisComment) else VorbisComment("streamtag", entries)
                )
                if self._started is not None and self._next_header is None:
                    await self._pace(self._packetizer.change_comments(self._comment.entries))

    async def prepare(self, packets: list[Packet]) -> None:
        """Start a pending track at its first audio, because only then are its comments known."""
        if packets and self._next_header:
            await self._start_track(self._next_header)

    async def send(self, packets: list[Packet]) -> None:
        if self._started is not None:
            await self._pace(self._packetizer.packetize(packet.data for packet in packets))

    async def finish(self) -> None:
        """Wait for the audio to end: a receiver may stop reading at a goodbye."""
        if self._started is None:
            raise FormatError("there is no Vorbis audio to send")
        await anyio.sleep_until(self._started + self._packetizer.time)

    def send_goodbye(self) -> None:
        if self._started is not None:
            report = self._packetizer.report(time.time(), anyio.current_time() - self._started, goodbye=True)
            self._sockets.send_now(report, (self._sockets.peer[0], self._endpoint.control_port), is_rtcp=True)

    async def _start_track(self, header: Header) -> None:
        if len(header.config) != 2:
            raise FormatError(f"Vorbis in {header.container} cannot be sent: its headers are missing")
        identification, setup = header.config
        self._packetizer.start_track(identification, setup, self._comment.entries, self._comment.vendor)
        self._next_header = None
        if self._started is None:
            await self._write_files()
            await anyio.sleep(self._delay)
            self._started = anyio.current_time()

    async def _write_files(self) -> None:
        (sdp, header_url, header_file), endpoint = self._files, self._endpoint
        if header_file is not None:
            await replace_file(os.fspath(header_file), self._packetizer.header_file())
        if sdp is not None:
            text = self._packetizer.sdp(
                *self._sockets.peer, rtcp_port=endpoint.rtcp_port, ttl=endpoint.ttl, header_url=header_url
            )
            await replace_file(os.fspath(sdp), text.encode())

    async def _pace(self, datagrams: "list[Outgoing]") -> None:
        from streamtag.rtp.statistics import report_interval

        assert self._started is not None
        for at, data, is_rtcp in datagrams:
            # After the source has stalled, go on from here rather than in a burst.
            self._started = max(self._started, anyio.current_time() - at - _MAX_CATCH_UP_SECONDS)
            await anyio.sleep_until(self._started + at)
            if at >= self._next_report:
                self._next_report = at + report_interval()
                await self._sockets.send(
                    self._packetizer.report(time.time(), at), self._endpoint.control_port, is_rtcp=True
                )
            await self._sockets.send(
                data, self._endpoint.control_port if is_rtcp else self._endpoint.port, is_rtcp=is_rtcp
            )
