"""RTP from a capture, on the capture's own clock. Nothing is sent to any address in it."""

from dataclasses import replace

from streamtag.errors import FormatError
from streamtag.events import Event, Problem
from streamtag.pipeline import BatchGenerator
from streamtag.rtp.packet import Datagram
from streamtag.rtp.payloads.table import read_named_format
from streamtag.rtp.rtcp import is_rtcp
from streamtag.rtp.sdp import SessionDescription
from streamtag.sources.rtp.flows import FlowTable
from streamtag.sources.rtp.header_fetcher import HeaderFetcher, read_description
from streamtag.sources.session import Session
from streamtag.transports.base import ByteReader
from streamtag.transports.rtp.endpoint import Endpoint, format_address
from streamtag.transports.rtp.link_layer import DatagramExtractor
from streamtag.transports.rtp.pcap import CaptureParser
from streamtag.transports.rtp.source_filter import normal_host, read_source_filter

_MAX_REORDER_SECONDS = 10.0
_CHOOSE = "choose a flow with --flow PORT, or flow="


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
    """The events of the user's flow, or else of the first that plays: on the SDP's port unless `any_port`."""
    settings, description = session.settings, await read_description(session)
    wanted = _wanted_flow(settings.rtp.flow, description, any_port=any_port)
    named = None if wanted.payload is None else read_named_format(wanted.payload)
    fetcher = HeaderFetcher(settings, description)
    receiver, events = await fetcher.new_receiver(session.position, finds_flow=True, named=named)
    parser, extractor = CaptureParser(settings.name, settings.limits), DatagramExtractor(settings.name)
    clock, flows, ended = _CaptureClock(), FlowTable(), False
    while not ended:
        chunk = await source.read(parser.needed)
        for frame in parser.feed(chunk):
            if isinstance(frame, Problem):
                events.append(frame)
            elif isinstance(datagram := extractor.extract(frame), Problem):
                events.append(datagram)
            elif datagram:
                flows.add(datagram)
                if _is_wanted(datagram, wanted):
                    now = clock.at(frame.time)
                    events += await fetcher.handle(receiver.advance(now), receiver, now)
                    events += await fetcher.handle(receiver.receive(datagram, now), receiver, now)
                    events += await fetcher.handle(receiver.advance(now), receiver, now)
        if ended := not chunk:
            events += await fetcher.handle(receiver.close(), receiver, clock.now)
            played = receiver.flow
            if played and not wanted.port and (others := flows.describe(leave_out=played)):
                message = (
                    f"the RTP to {format_address(played)} was played, and not that to {others}; {_CHOOSE}"
                )
                events.append(
                    Problem("unsupported", message, code="capture.other_flows", source=settings.name)
                )
        session.position = receiver.position
        if receiver.has_had_source and events:
            yield events
            events = []
    if not receiver.has_had_source:
        causes = [event.message for event in events[:1] if isinstance(event, Problem)]
        if explained := receiver.unfollowed_rtp():
            causes.append(f"it has RTP of {explained}")
        if found := flows.describe():
            causes.append(f"its RTP goes to {found}; {_CHOOSE}")
        raise _no_stream(wanted, causes, has_sdp=bool(description), is_chosen=bool(settings.rtp.flow))


def _wanted_flow(
    flow: Endpoint | None, description: SessionDescription | None, *, any_port: bool
) -> Endpoint:
    """A port of 0 stands for any."""
    wanted = flow or Endpoint("", description.port if description and not any_port else 0)
    if description and wanted.payload is not None:
        raise FormatError("give payload in the flow or an SDP file, not both")
    if description and not any(wanted.sources):
        wanted = replace(wanted, sources=read_source_filter(description.source_filters, description.host))
    if names := wanted.sources.names:
        raise FormatError(f"the source filter names the host {names[0][:100]!r}: a capture needs its address")
    return replace(wanted, host=normal_host(wanted.host))


def _is_wanted(datagram: Datagram, wanted: Endpoint) -> bool:
    host, port = datagram.destination
    is_on_flow = wanted.port in (0, port) and wanted.host in ("", "0.0.0.0", host)
    return (is_on_flow or is_rtcp(datagram.data)) and wanted.sources.allows(datagram.origin[0])


def _no_stream(wanted: Endpoint, causes: list[str], *, has_sdp: bool, is_chosen: bool) -> FormatError:
    is_sdp_port = bool(wanted.port) and not is_chosen
    message = "the capture has no RTP that can be played"
    if wanted.port:
        message += f" on {'the port of the SDP, ' if is_sdp_port else 'port '}{wanted.port}"
    elif has_sdp:
        message += " with this SDP"
    if any(wanted.sources):
        message += " from a sender that the source filter allows"
    return (NotOnPortError if is_sdp_port else FormatError)("; ".join([message, *causes]))
