"""What RTCP has said about each source. This may arrive before the source's first RTP packet."""

from dataclasses import dataclass, field
from typing import TypeAlias

from streamtag.limits import Limits
from streamtag.rtp.packet import Address, Datagram
from streamtag.rtp.rtcp import SenderReport
from streamtag.rtp.vorb import Vorb

RtcpKey: TypeAlias = tuple[int, str]
"""An SSRC and a host: RTCP counts for a sender only if it comes from the sender's own host."""


@dataclass(slots=True)
class RtcpState:
    """The latest RTCP from one source, and the addresses that it used."""

    origin: Address
    destination: Address
    vorbs: dict[Vorb, float] = field(default_factory=dict)
    """Each with the time that it last arrived, oldest first."""
    report: tuple[SenderReport, float] | None = None
    bye_at: float | None = None


class RtcpTable:
    """The `RtcpState` of each source, for a bounded number of sources."""

    def __init__(self, limits: Limits) -> None:
        self.followed: RtcpKey | None = None
        """The source being played, whose state is never evicted."""
        self._limits = limits
        self._states: dict[RtcpKey, RtcpState] = {}

    def get(self, key: RtcpKey) -> RtcpState | None:
        return self._states.get(key)

    def update(self, ssrc: int, datagram: Datagram) -> RtcpState:
        """Note that RTCP has come from this SSRC, and return its state."""
        key = ssrc, datagram.origin[0]
        if key not in self._states:
            others = [old for old in self._states if old != self.followed]
            if len(others) >= max(1, self._limits.rtp_senders):
                del self._states[min(others, key=lambda old: bool(self._states[old].vorbs))]
        state = self._states.setdefault(key, RtcpState(datagram.origin, datagram.destination))
        state.origin, state.destination = datagram.origin, datagram.destination
        return state

    def add_vorb(self, key: RtcpKey, vorb: Vorb, now: float) -> None:
        if state := self._states.get(key):
            state.vorbs.pop(vorb, None)
            state.vorbs[vorb] = now
            if len(state.vorbs) > self._limits.rtp_configurations:
                del state.vorbs[next(iter(state.vorbs))]

    def vorbs(self, key: RtcpKey, since: float = 0.0) -> list[Vorb]:
        state = self._states.get(key)
        return [vorb for vorb, arrival in state.vorbs.items() if arrival >= since] if state else []
