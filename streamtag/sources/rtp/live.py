"""RTP as it arrives."""

from dataclasses import replace

import anyio

from streamtag.errors import TransportError
from streamtag.events import Connected, Disconnected, Event
from streamtag.pipeline import BatchGenerator
from streamtag.rtp.receiver import Receiver
from streamtag.rtp.sdp import read_sdp
from streamtag.rtp.sender import Sender
from streamtag.sources.rtp.reception import Reception, read_description
from streamtag.sources.session import Session
from streamtag.transports.udp import Endpoint, Sockets, listen, show


async def receive_url(session: Session, url: str) -> BatchGenerator[Event]:
    endpoint, description = Endpoint.parse(url), await read_description(session)
    if description and description.rtcp_port == description.port and endpoint.rtcp_port is None:
        endpoint = replace(endpoint, rtcp_port=endpoint.port)
    return _receive(session, endpoint, Reception(session, description))


def receive_described(session: Session, sdp: str) -> BatchGenerator[Event]:
    description = read_sdp(sdp)
    if not description.port:
        raise TransportError("the SDP names no port: give rtp://HOST:PORT, with this file as its SDP")
    endpoint = Endpoint(description.host, description.port, description.rtcp_port, any_if_remote=True)
    return _receive(session, endpoint, Reception(session, description))


async def _receive(session: Session, endpoint: Endpoint, reception: Reception) -> BatchGenerator[Event]:
    settings, context = session.settings, reception.context
    idle_timeout = settings.http.idle_timeout
    async with listen(endpoint) as sockets:
        if not sockets.has_rtcp_port and endpoint.control_port != endpoint.port:
            context.problem(
                "lost", f"port {endpoint.control_port} is in use, so RTCP that is sent there is missed"
            )
        receiver = await reception.start()
        heard: Sender | None = None
        quiet_since: float | None = anyio.current_time()
        while True:
            now = anyio.current_time()
            for datagram in sockets.receive():
                receiver.receive(datagram, now)
            await reception.serve(receiver, now)
            receiver.advance(now)
            sender, events = receiver.sender, reception.take_events()
            if sender and now < sender.last_heard + idle_timeout:
                quiet_since = sender.last_heard
                if sender is not heard:
                    heard = sender
                    events.insert(
                        0, Connected(f"rtp://{show(sender.identity.address)}", source=settings.name)
                    )
                _report(receiver, sockets, now)
            elif heard or (quiet_since is not None and now >= quiet_since + idle_timeout):
                reason = "the sender has left" if heard and not sender else f"no RTP for {idle_timeout:g} s"
                if not settings.backoff:
                    break
                heard = quiet_since = None
                events.append(Disconnected(reason, 0.0, source=settings.name))
            if events:
                yield events
            times = receiver.deadline, None if quiet_since is None else quiet_since + idle_timeout
            await sockets.wait(
                min((time for time in times if time is not None), default=float("inf")) - anyio.current_time()
            )
        receiver.close()
        if events := events + reception.take_events():
            yield events
        if not receiver.has_had_sender:
            raise TransportError(f"timed out: no Vorbis RTP came to {endpoint} in {idle_timeout:g} s")
        yield [Disconnected(reason, source=settings.name)]


def _report(receiver: Receiver, sockets: Sockets, now: float) -> None:
    """To where the sender's RTCP comes from; failing that, beside where its RTP does."""
    if due := receiver.report(now):
        (data, local, (host, port)), is_known_route = due
        if is_known_route:
            sockets.send_now(data, (host, port), is_rtcp=local[1] != sockets.peer[1])
        elif port + sockets.has_rtcp_port <= 65535:
            sockets.send_now(data, (host, port + sockets.has_rtcp_port), is_rtcp=True)
