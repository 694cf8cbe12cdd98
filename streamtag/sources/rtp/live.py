"""RTP from UDP sockets, in real time."""

import logging
import math
from dataclasses import replace

import anyio

from streamtag.errors import TransportError
from streamtag.events import Connected, Disconnected, Event, Problem
from streamtag.pipeline import BatchGenerator
from streamtag.rtp.payloads.table import VORBIS, read_named_format
from streamtag.rtp.receiver import RtpReceiver
from streamtag.rtp.remote_source import RemoteSource
from streamtag.rtp.results import DueReport
from streamtag.rtp.sdp import SessionDescription, read_sdp
from streamtag.sources.rtp.header_fetcher import HeaderFetcher, read_description
from streamtag.sources.session import Session
from streamtag.sources.settings import Settings
from streamtag.transports.http.url import loggable
from streamtag.transports.rtp.endpoint import Endpoint, format_address
from streamtag.transports.rtp.source_filter import read_source_filter
from streamtag.transports.rtp.udp import RtpSockets, listen

_log = logging.getLogger(__name__)

_TAKEN_OVER = "a new sender has taken over"
_SHORT_PACKET_SECONDS = 0.005
_BATCH_SECONDS = 0.02
_BACKLOG = 200


async def receive_url(session: Session, url: str) -> BatchGenerator[Event]:
    endpoint, description = Endpoint.parse(url), await read_description(session)
    if description and endpoint.payload is not None:
        raise TransportError("give payload in the RTP address or an SDP file, not both")
    if description and endpoint.rtcp_port is None:
        # A named RTCP port goes with the SDP's RTP port; multiplexing holds on any.
        if description.rtcp_port == description.port:
            endpoint = replace(endpoint, rtcp_port=endpoint.port)
        elif description.port == endpoint.port:
            endpoint = replace(endpoint, rtcp_port=description.rtcp_port)
    return _receive(session, endpoint, description, session.settings.rtp.sdp)


def receive_described(session: Session, sdp: str, path: str) -> BatchGenerator[Event]:
    description = read_sdp(sdp)
    if not description.port:
        raise TransportError("the SDP names no port: give rtp://HOST:PORT, with this file as its SDP")
    endpoint = Endpoint(description.host, description.port, description.rtcp_port, any_if_remote=True)
    return _receive(session, endpoint, description, path)


async def _receive(
    session: Session, endpoint: Endpoint, description: SessionDescription | None, sdp_path: str | None
) -> BatchGenerator[Event]:
    settings = session.settings
    if description and not any(endpoint.sources):
        endpoint = replace(endpoint, sources=read_source_filter(description.source_filters, description.host))
    named = None if endpoint.payload is None else read_named_format(endpoint.payload)
    async with listen(endpoint) as sockets:
        _log.info("%s: listening on %s", loggable(settings.name), loggable(endpoint))
        fetcher = HeaderFetcher(settings, description, sdp_path)
        receiver, events = await fetcher.new_receiver(session.position, named=named)
        if not (sockets.has_rtcp_port or endpoint.is_multiplexed):
            message = f"port {endpoint.control_port} is in use, so RTCP that is sent there is missed"
            events.insert(0, Problem("lost", message, code="rtp.rtcp_port_in_use", source=settings.name))
        connection = _ConnectionState(settings, anyio.current_time())
        while True:
            now = anyio.current_time()
            datagrams = sockets.receive()
            events += await fetcher.feed(receiver, datagrams, now)
            session.position = receiver.position
            events = connection.connect_events(receiver.followed, now) + events
            if reason := connection.disconnect_reason(receiver, now):
                _log.info("%s: %s", loggable(settings.name), reason)
                if not settings.backoff:
                    break
                events.append(Disconnected(reason, 0.0, source=settings.name))
            if connection.remote and (report := receiver.report(now)):
                _send_report(report, sockets, endpoint)
            if events:
                yield events
                events = []
            if not reason:  # else the next sender may be waiting already
                if 0 < len(datagrams) < _BACKLOG and _has_short_packets(receiver.followed):
                    await anyio.sleep(min(_BATCH_SECONDS, settings.rtp.latency / 10))
                deadline = min(receiver.deadline or math.inf, connection.deadline)
                await sockets.wait(deadline - anyio.current_time())
        events += await fetcher.handle(receiver.close(), receiver, now)
        session.position = receiver.position
        if events:
            yield events
        if not receiver.has_had_source:
            if receiver.unfollowed_rtp():
                raise TransportError(f"timed out: {reason}")
            raise TransportError(f"timed out: no RTP came in {settings.http.idle_timeout:g} s")
        yield [Disconnected(reason, source=settings.name)]


def _has_short_packets(remote: RemoteSource | None) -> bool:
    """Such packets, as in AES67, are read in batches: waking for each costs more than playing it."""
    return remote is not None and 0 < remote.packet_ticks < _SHORT_PACKET_SECONDS * remote.format.clock_rate


class _ConnectionState:
    """Decides on `Connected` and `Disconnected`. A sender counts as connected while its datagrams come."""

    def __init__(self, settings: Settings, now: float) -> None:
        self._name = settings.name
        self._timeout = settings.http.idle_timeout
        self.remote: RemoteSource | None = None
        self.deadline = now + self._timeout
        """When the idle timeout expires."""

    def connect_events(self, remote: RemoteSource | None, now: float) -> list[Event]:
        """The events to emit if `remote` is a new sender."""
        if remote is None or now >= remote.last_heard + self._timeout:
            return []
        previous, self.remote, self.deadline = self.remote, remote, remote.last_heard + self._timeout
        if remote is previous:
            return []
        address, name = format_address(remote.identity.address), loggable(self._name)
        events: list[Event] = []
        if previous:
            _log.info("%s: %s", name, _TAKEN_OVER)
            events.append(Disconnected(_TAKEN_OVER, 0.0, source=self._name))
        encoding = remote.dialect if remote.format.encoding == VORBIS else remote.format
        _log.info("%s: receiving %s from %s, SSRC %08x", name, encoding, address, remote.identity.ssrc)
        return [*events, Connected(f"rtp://{address}", source=self._name)]

    def disconnect_reason(self, receiver: RtpReceiver, now: float) -> str | None:
        """Why there is no sender any more. It is returned only once."""
        has_left = self.remote and not receiver.followed
        if not has_left and now < self.deadline:
            return None
        self.remote, self.deadline = None, math.inf
        return "the sender has left" if has_left else silence_reason(receiver, now, self._timeout)


def silence_reason(receiver: RtpReceiver, now: float, timeout: float) -> str:
    if other := receiver.unfollowed_rtp(now - timeout):
        return f"no audio for {timeout:g} s: the RTP that comes has {other}"
    return f"no RTP for {timeout:g} s"


def _send_report(report: DueReport, sockets: RtpSockets, endpoint: Endpoint) -> None:
    """Send it to where the sender's RTCP comes from, or else to the port after its RTP port."""
    data, local, (host, port) = report.datagram
    if report.is_rtcp_address or endpoint.is_multiplexed:
        sockets.send_now(data, (host, port), is_rtcp=local[1] != endpoint.port)
    elif port < 65535:
        sockets.send_now(data, (host, port + 1), is_rtcp=True)
