"""RTP from a capture, on the capture's own clock. Nothing is sent to any address in it."""

from streamtag.errors import FormatError
from streamtag.events import Event, Problem
from streamtag.parsers.reader import Reader
from streamtag.pipeline import BatchGenerator
from streamtag.rtp.rtcp import is_rtcp
from streamtag.sources.rtp.header_fetcher import Reception, read_description
from streamtag.sources.session import Session
from streamtag.transports.base import ByteReader
from streamtag.transports.rtp.link_layer import Unpacker
from streamtag.transports.rtp.pcap import Frame, parse_capture

_FURTHEST_OUT_OF_ORDER = 10.0


class NotOnPortError(FormatError):
    """The capture has no stream on the SDP's port. It may have one elsewhere, as behind NAT."""


class _Clock:
    """Time that never goes back, though captures get merged and clocks get set."""

    def __init__(self) -> None:
        self.now = 0.0
        self._latest = float("inf")

    def at(self, time: float) -> float:
        if not self._latest - _FURTHEST_OUT_OF_ORDER < time < self._latest:
            self.now += max(0.0, time - self._latest)
            self._latest = time
        return self.now


async def replay(session: Session, source: ByteReader, *, any_port: bool = False) -> BatchGenerator[Event]:
    description = await read_description(session)
    port = description.port if description and not any_port else 0
    reception = Reception(session, description)
    receiver = await reception.start(finds_flow=True)
    unpacker = Unpacker(reception.context)
    frames: list[Frame] = []
    reader = Reader(lambda reader: parse_capture(reader, reception.context, frames.append))
    clock = _Clock()
    while not reader.ended:
        if chunk := await source.read(reader.needed):
            reader.push(chunk)
        else:
            reader.end()
        for frame in frames:
            datagram = unpacker.datagram(frame)
            if datagram and (port in (0, datagram.destination[1]) or is_rtcp(datagram.data)):
                now = clock.at(frame.time)
                receiver.advance(now)
                receiver.receive(datagram, now)
                await reception.serve(receiver, now)
                receiver.advance(now)
        frames.clear()
        if reader.ended:
            receiver.close()
            await reception.serve(receiver, clock.now)
        if receiver.has_had_sender and (events := reception.take_events()):
            yield events
    if not receiver.has_had_sender:
        causes = "".join(
            f"; {event.message}" for event in reception.take_events()[:1] if isinstance(event, Problem)
        )
        if port:
            raise NotOnPortError(f"the capture has no Vorbis stream to the SDP's port, {port}{causes}")
        wanted = " of the SDP's payload type" if description else ""
        raise FormatError(f"the capture has no Vorbis RTP stream{wanted}{causes}")
