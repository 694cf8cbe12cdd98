"""RTP as it arrives."""

import math
from dataclasses import replace

import anyio

from streamtag.errors import TransportError
from streamtag.events import Connected, Disconnected, Event
from streamtag.pipeline import BatchGenerator
from streamtag.rtp.receiver import Receiver
from streamtag.rtp.remote_source import Sender
from streamtag.rtp.sdp import read_sdp
from streamtag.sources.rtp.header_fetcher import Reception, read_description
from streamtag.sources.session import Session
from streamtag.sources.settings import Settings
from streamtag.transports.rtp.endpoint import Endpoint, show
from streamtag.transports.rtp.udp import Sockets, listen


async def receive_url(session: Session, url: str) -> BatchGenerator[Event]:
    endpoint, description = Endpoint.parse(url), await read_description(session)
    if description and endpoint.rtcp_port is None:
        # A named RTCP port goes with the SDP's RTP port; multiplexing holds on any.
        if description.rtcp_port == description.port:
            endpoint = replace(endpoint, rtcp_port=endpoint.port)
        elif description.port == endpoint.port:
            endpoint = replace(endpoint, rtcp_port=description.rtcp_port)
    return _receive(session, endpoint, Reception(session, description))


def receive_described(session: Session, sdp: str) -> BatchGenerator[Event]:
    description = read_sdp(sdp)
    if not description.port:
        raise TransportError("the SDP names no port: give rtp://HOST:PORT, with this file as its SDP")
    endpoint = Endpoint(description.host, description.port, description.rtcp_port, any_if_remote=True)
    return _receive(session, endpoint, Reception(session, description))


async def _receive(session: Session, endpoint: Endpoint, reception: Reception) -> BatchGenerator[Event]:
    settings = session.settings
    async with listen(endpoint) as sockets:
        if not (sockets.has_rtcp_port or endpoint.is_multiplexed):
            reception.context.problem(
                "lost", f"port {endpoint.control_port} is in use, so RTCP that is sent there is missed"
            )
        receiver = await reception.start()
        presence = _Presence(settings, anyio.current_time())
        while True:
            now = anyio.current_time()
            for datagram in sockets.receive():
                receiver.receive(datagram, now)
            await reception.serve(receiver, now)
            receiver.advance(now)
            events = presence.arrival(receiver.sender, now) + reception.take_events()
            if reason := presence.departure(receiver, now):
                if not settings.backoff:
                    break
                events.append(Disconnected(reason, 0.0, source=settings.name))
            if presence.sender:
                _report(receiver, sockets, endpoint, now)
            if events:
                yield events
            if not reason:  # else the next sender may be waiting already
                deadline = min(receiver.deadline or math.inf, presence.deadline)
                await sockets.wait(deadline - anyio.current_time())
        receiver.close()
        if events := events + reception.take_events():
            yield events
        if not receiver.has_had_sender:
            raise TransportError(f"timed out: no Vorbis RTP came in {settings.http.idle_timeout:g} s")
        yield [Disconnected(reason, source=settings.name)]


class _Presence:
    """UDP has no connection: a sender counts as connected for as long as it is heard."""

    def __init__(self, settings: Settings, now: float) -> None:
        self._source = settings.name
        self._timeout = settings.http.idle_timeout
        self.sender: Sender | None = None
        self.deadline = now + self._timeout
        """When the quiet is to be reported."""

    def arrival(self, sender: Sender | None, now: float) -> list[Event]:
        if sender is None or now >= sender.last_heard + self._timeout:
            return []
        previous, self.sender, self.deadline = self.sender, sender, sender.last_heard + self._timeout
        if sender is previous:
            return []
        connected = Connected(f"rtp://{show(sender.identity.address)}", source=self._source)
        if previous is None:
            return [connected]
        return [Disconnected("a new sender has taken over", 0.0, source=self._source), connected]

    def departure(self, receiver: Receiver, now: float) -> str | None:
        """Why nobody is heard any more; given once."""
        has_left = self.sender and not receiver.sender
        if not has_left and now < self.deadline:
            return None
        self.sender, self.deadline = None, math.inf
        if has_left:
            return "the sender has left"
        if receiver.has_strangers(now - self._timeout):
            return f"no Vorbis for {self._timeout:g} s: the RTP that comes is of another codec"
        return f"no RTP for {self._timeout:g} s"


def _report(receiver: Receiver, sockets: Sockets, endpoint: Endpoint, now: float) -> None:
    """To where the sender's RTCP comes from; failing that, beside where its RTP does."""
    if due := receiver.report(now):
        (data, local, (host, port)), is_known_route = due
        if is_known_route or endpoint.is_multiplexed:
            sockets.send_now(data, (host, port), is_rtcp=local[1] != endpoint.port)
        elif port < 65535:
            sockets.send_now(data, (host, port + 1), is_rtcp=True)
