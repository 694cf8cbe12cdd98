"""What describes a payload format, and what a depayloader must do."""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field

from streamtag.rtp.packet import RtpPacket
from streamtag.rtp.timeline import Timeline

_ENCODING = re.compile(r"([\w.+-]{1,40})(?:\s*/\s*([0-9]{1,9})(?:\s*/\s*([0-9]{1,3}))?)?", re.ASCII)


@dataclass(frozen=True, slots=True)
class PayloadFormat:
    """What a payload type stands for: an SDP's `a=rtpmap` and `a=fmtp`."""

    payload_type: int
    encoding: str
    """In upper case."""
    clock_rate: int
    channels: int = 1
    parameters: Mapping[str, str] = field(default_factory=dict, hash=False)
    """By name in lower case."""

    @classmethod
    def parse(cls, payload_type: int, encoding: str, parameters: str = "") -> "PayloadFormat | None":
        """From text such as `L16/16000/1` and `name=value; name=value`. A missing clock rate is 0."""
        if not (match := _ENCODING.match(encoding)):
            return None
        pairs = (part.partition("=") for part in parameters.split(";"))
        named = {name.strip().lower(): value.strip() for name, _, value in pairs if name.strip()}
        return cls(payload_type, match[1].upper(), int(match[2] or 0), int(match[3] or 1), named)

    def __str__(self) -> str:
        channels = f"/{self.channels}" if self.channels != 1 else ""
        return f"{self.encoding}/{self.clock_rate}{channels}" if self.clock_rate else self.encoding


class Depayloader(ABC):
    """Turns the payloads of one format into audio packets on a `Timeline`.

    It calls `timeline.start` with each new format, `timeline.sync` with a payload's timestamp, and then
    `timeline.play` with each frame that starts there. The timeline measures and reports what is missing.
    A new one is made for each sender, and at each change of payload type.
    """

    def __init__(self, format: PayloadFormat, timeline: Timeline) -> None:
        """Raises `FormatError` if the format's parameters cannot be played. It must emit nothing."""
        self.format = format
        self.timeline = timeline

    def is_valid(self, payload: bytes) -> bool:
        """A quick test that keeps no state. A datagram that fails is counted and dropped as a stray."""
        return True

    def is_consecutive(self, earlier: RtpPacket, later: RtpPacket, step: int) -> bool:
        """Whether valid packets that are `step` numbers apart look like one stream. It keeps no state."""
        return True

    @abstractmethod
    def add(self, packet: RtpPacket, lost: int) -> None:
        """Take the next packet, whose payload is valid and not empty. `lost` datagrams came before it."""

    def finish(self) -> None:  # noqa: B027
        """Play what is still held, since no more packets will come."""
