"""Vorbis, in either dialect: joining fragments, and passing packets to their headers and the `Playout`."""

from streamtag.events import ProblemKind
from streamtag.parsers.output import Output
from streamtag.rtp import draft, rfc5215
from streamtag.rtp.headers import DraftHeaderTracker, KnownHeaders, Rfc5215HeaderTracker
from streamtag.rtp.packet import RtpPacket, timestamp_delta
from streamtag.rtp.payload import (
    MAX_SAMPLES_PER_PAYLOAD,
    PADDING,
    DataType,
    Dialect,
    FragmentType,
    VorbisPayload,
)
from streamtag.rtp.payloads.base import Depayloader, PayloadFormat
from streamtag.rtp.playout import Playout
from streamtag.rtp.timeline import GapMeter, Timeline


class VorbisDepayloader(Depayloader):
    """It plays through a `Playout` instead of the timeline, because a packet's length depends on the last."""

    def __init__(
        self, format: PayloadFormat, out: Output, gaps: GapMeter, dialect: Dialect, known: KnownHeaders
    ) -> None:
        super().__init__(format, Timeline(out, gaps, format.clock_rate))
        self._out = out
        self._read = rfc5215.read_payload if dialect == "rfc5215" else draft.read_payload
        self.playout = Playout(out, gaps)
        tracker = Rfc5215HeaderTracker if dialect == "rfc5215" else DraftHeaderTracker
        self.headers = tracker(out, self.playout, known)
        self.played_at: int | None = None
        """The timestamp of the last payload that could be played."""
        self._reported: set[str] = set()
        self._previous = PADDING
        self._checked: tuple[bytes, VorbisPayload | None] = b"", None
        """The last payload that `is_valid` read, which is usually the next to be added."""
        self._timestamp = 0
        self._fragments: bytearray | None = None

    def is_valid(self, payload: bytes) -> bool:
        self._checked = payload, self._read(payload)
        return self._checked[1] is not None

    def add(self, packet: RtpPacket, lost: int) -> None:
        data, parsed = self._checked
        payload = (parsed if data is packet.payload else self._read(packet.payload)) or PADDING
        if lost:
            self._fragments = None  # a packet with a piece missing is dropped whole
            if DataType.CONFIGURATION in (self._previous.data_type, payload.data_type):
                self.playout.note_loss_beside_headers()
        if lost or not 0 <= timestamp_delta(packet.timestamp, self._timestamp) <= MAX_SAMPLES_PER_PAYLOAD:
            self.headers.doubt(is_loss=bool(lost))
        self._timestamp = packet.timestamp
        if payload.data_type != DataType.IGNORED:
            if packets := self._whole_packets(payload):
                self.headers.add(payload.data_type, payload.ident, packet.timestamp, packets)
            elif payload.data_type == DataType.CONFIGURATION:
                self.headers.add_configuration_fragment()
            self._previous = payload
        if self.playout.can_play:
            self.played_at = packet.timestamp

    def finish(self) -> None:
        self.headers.finish()

    def _whole_packets(self, payload: VorbisPayload) -> list[bytes]:
        fragments, self._fragments = self._fragments, None
        previous = self._previous
        continues = (
            payload.fragment_type > FragmentType.FIRST
            and payload.data_type == previous.data_type
            and payload.ident == previous.ident
        )
        if fragments is not None and not continues:
            self._drop_fragments(
                "damaged", "a fragmented Vorbis packet is not finished", code="rtp.fragment_missing"
            )
            fragments = None
        if payload.fragment_type == FragmentType.WHOLE:
            return payload.packets
        if payload.fragment_type == FragmentType.FIRST:
            fragments = bytearray()
        if fragments is None:
            return []
        fragments += payload.packets[0]
        if len(fragments) > self._out.limits.packet_bytes:
            self._drop_fragments(
                "limit", "a fragmented Vorbis packet is over Limits.packet_bytes", code="rtp.packet_too_large"
            )
        elif payload.fragment_type == FragmentType.LAST:
            return [bytes(fragments)]
        else:
            self._fragments = fragments
        return []

    def _drop_fragments(self, kind: ProblemKind, message: str, *, code: str) -> None:
        if code not in self._reported:
            self._reported.add(code)
            self._out.problem(kind, message, code=code)
        self.playout.add_unplayable()
