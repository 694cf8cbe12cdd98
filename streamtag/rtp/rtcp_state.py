"""What RTCP has told of each source. It may come before the source's first RTP packet."""

from dataclasses import dataclass, field
from typing import TypeAlias

from streamtag.limits import Limits
from streamtag.rtp.datagram import Address, Datagram
from streamtag.rtp.rtcp import SenderReport
from streamtag.rtp.vorb import Vorb

Source: TypeAlias = tuple[int, str]
"""An SSRC and a host: RTCP counts for a sender only if it comes from the sender's own host."""


@dataclass(slots=True)
class Control:
    origin: Address
    destination: Address
    vorbs: dict[Vorb, float] = field(default_factory=dict)
    """When each last came, oldest first."""
    report: tuple[SenderReport, float] | None = None
    left_at: float | None = None


class Controls:
    def __init__(self, limits: Limits) -> None:
        self.followed: Source | None = None
        """It is never forgotten to make room."""
        self._limits = limits
        self._known: dict[Source, Control] = {}

    def get(self, source: Source) -> Control | None:
        return self._known.get(source)

    def heard(self, ssrc: int, datagram: Datagram) -> Control:
        source = ssrc, datagram.origin[0]
        if source not in self._known:
            others = [old for old in self._known if old != self.followed]
            if len(others) >= max(1, self._limits.rtp_senders):
                del self._known[min(others, key=lambda old: bool(self._known[old].vorbs))]
        control = self._known.setdefault(source, Control(datagram.origin, datagram.destination))
        control.origin, control.destination = datagram.origin, datagram.destination
        return control

    def add_vorb(self, source: Source, vorb: Vorb, now: float) -> None:
        if control := self._known.get(source):
            control.vorbs.pop(vorb, None)
            control.vorbs[vorb] = now
            if len(control.vorbs) > self._limits.rtp_configurations:
                del control.vorbs[next(iter(control.vorbs))]

    def vorbs(self, source: Source, since: float = 0.0) -> list[Vorb]:
        control = self._known.get(source)
        return [vorb for vorb, arrival in control.vorbs.items() if arrival >= since] if control else []
