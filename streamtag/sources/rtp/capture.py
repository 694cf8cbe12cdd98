"""RTP from a capture, on the capture's own clock. Nothing is sent to any address in it."""

from streamtag.errors import FormatError
from streamtag.events import Event, Problem
from streamtag.pipeline import BatchGenerator
from streamtag.rtp.rtcp import is_rtcp
from streamtag.sources.rtp.header_fetcher import HeaderFetcher, read_description
from streamtag.sources.session import Session
from streamtag.transports.base import ByteReader
from streamtag.transports.rtp.link_layer import DatagramExtractor
from streamtag.transports.rtp.pcap import CaptureParser

_MAX_REORDER_SECONDS = 10.0


class NotOnPortError(FormatError):
    """The capture has no stream on the SDP's port. It may have one elsewhere, as behind NAT."""


class _CaptureClock:
    """Makes a capture's times monotonic. They can go back in a merged file, or when a clock is set."""

    def __init__(self) -> None:
        self.now = 0.0
        self._latest = float("inf")

    def at(self, time: float) -> float:
        if not self._latest - _MAX_REORDER_SECONDS < time < self._latest:
            self.now += max(0.0, time - self._latest)
            self._latest = time
        return self.now


async def replay(session: Session, source: ByteReader, *, any_port: bool = False) -> BatchGenerator[Event]:
    """The events of the first Vorbis flow, on the SDP's port unless `any_port` is set."""
    settings, description = session.settings, await read_description(session)
    port = description.port if description and not any_port else 0
    fetcher = HeaderFetcher(settings, description)
    receiver, events = await fetcher.new_receiver(session.position, finds_flow=True)
    parser, extractor = CaptureParser(settings.name, settings.limits), DatagramExtractor(settings.name)
    clock, ended = _CaptureClock(), False
    while not ended:
        chunk = await source.read(parser.needed)
        for frame in parser.feed(chunk):
            if isinstance(frame, Problem):
                events.append(frame)
            elif isinstance(datagram := extractor.extract(frame), Problem):
                events.append(datagram)
            elif datagram and (port in (0, datagram.destination[1]) or is_rtcp(datagram.data)):
                now = clock.at(frame.time)
                events += await fetcher.handle(receiver.advance(now), receiver, now)
                events += await fetcher.handle(receiver.receive(datagram, now), receiver, now)
                events += await fetcher.handle(receiver.advance(now), receiver, now)
        if ended := not chunk:
            events += await fetcher.handle(receiver.close(), receiver, clock.now)
        session.position = receiver.position
        if receiver.has_had_source and events:
            yield events
            events = []
    if not receiver.has_had_source:
        causes = "".join(f"; {event.message}" for event in events[:1] if isinstance(event, Problem))
        if port:
            raise NotOnPortError(f"the capture has no Vorbis stream to the SDP's port, {port}{causes}")
        wanted = " of the SDP's payload type" if description else ""
        raise FormatError(f"the capture has no Vorbis RTP stream{wanted}{causes}")
