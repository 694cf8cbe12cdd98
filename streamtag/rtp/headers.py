"""Which Vorbis headers the audio of a sender belongs to, in each dialect."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from streamtag.errors import FormatError
from streamtag.parsers.context import Context
from streamtag.rtp import rfc5215
from streamtag.rtp.comments import bare_comment, has_entries
from streamtag.rtp.payload import Configuration, Dialect, Kind
from streamtag.rtp.playout import Playout
from streamtag.rtp.vorb import Vorb, codebook_forms, has_checksum
from streamtag.rtp.wrapping import timestamp_delta
from streamtag.vorbis.headers import COMMENT, IDENTIFICATION, SETUP, without_bitrates

_NO_CONFIGURATION = (
    "the audio cannot be played until its Vorbis headers come: give the sender's SDP file (--sdp, or sdp=), "
    "or have the sender repeat them (GStreamer: rtpvorbispay config-interval=1)"
)
# A VORB is sent just ahead of its time. One that seems further ahead is so old that it has wrapped.
_FURTHEST_AHEAD = 1 << 28


@dataclass(frozen=True, slots=True)
class Given:
    """What is known before any datagram comes."""

    dialect: Dialect | None = None
    payload_types: frozenset[int] = frozenset()
    configurations: Mapping[int, Configuration] = field(default_factory=dict)
    draft_configuration: Configuration | None = None


def _differ(old: Configuration, new: Configuration) -> bool:
    """Headers with no comments, as in an SDP, stand for whichever track is playing."""
    if old.setup != new.setup or without_bitrates(old.identification) != without_bitrates(new.identification):
        return True
    return old.comment != new.comment and has_entries(old.comment) and has_entries(new.comment)


class Headers:
    def __init__(self, context: Context, playout: Playout) -> None:
        self._context = context
        self._playout = playout
        self._active: Configuration | None = None
        self._complained = False

    def _switch(
        self, configuration: Configuration | None, timestamp: int, *, is_new_track: bool | None = None
    ) -> None:
        """Unless the caller knows, the headers themselves tell whether a new track starts."""
        old, self._active = self._active, configuration
        if (
            old
            and configuration
            and not (_differ(old, configuration) if is_new_track is None else is_new_track)
        ):
            self._playout.comment(configuration.comment)
        else:
            self._playout.start(configuration, timestamp)

    def _play(self, timestamp: int, packets: list[bytes]) -> None:
        if self._playout.can_play:
            self._complained = False
            self._playout.play(timestamp, packets)
            return
        self._playout.pass_over()
        if self._active is None and not self._complained:
            self._complained = True
            self._context.problem("lost", _NO_CONFIGURATION)


class Rfc5215Headers(Headers):
    """Each payload names its configuration by Ident."""

    def __init__(self, context: Context, playout: Playout, given: Given) -> None:
        super().__init__(context, playout)
        self._given = given.configurations
        self._received: dict[int, Configuration | None] = {}
        self._ident: int | None = None
        self._bare: dict[bytes, bytes] = {}
        """Headers that came one by one, by prefix, as FFmpeg sends them at a new track."""
        self._complaint = ""

    def add(self, kind: Kind, ident: int, timestamp: int, packets: list[bytes]) -> None:
        if kind == Kind.AUDIO:
            self._add_audio(ident, timestamp, packets)
        elif kind == Kind.COMMENT or packets[0].startswith(COMMENT):
            self._bare[COMMENT] = bare_comment(packets[0])
        elif packets[0].startswith((IDENTIFICATION, SETUP)):
            self._bare[packets[0][: len(SETUP)]] = packets[0]
        else:
            try:
                self._remember(ident, rfc5215.read_configuration(packets[0]))
            except FormatError as error:
                if str(error) != self._complaint:  # it will be repeated
                    self._context.problem("damaged", complaint := str(error))
                    self._complaint = complaint

    def _add_audio(self, ident: int, timestamp: int, packets: list[bytes]) -> None:
        comment, is_new_track = self._bare.get(COMMENT), ident != self._ident
        if self._bare.keys() - {COMMENT}:
            is_new_track |= self._adopt_bare_headers(ident)
        self._bare.clear()
        configuration = self._configuration(ident)
        if is_new_track or configuration != self._active:
            self._ident = ident
            # A comment payload is newer than the comments in the configuration.
            shown = configuration._replace(comment=comment) if configuration and comment else configuration
            self._switch(shown, timestamp, is_new_track=is_new_track or None)
            self._active = configuration
        elif comment:
            self._playout.comment(comment)
        self._play(timestamp, packets)

    def _adopt_bare_headers(self, ident: int) -> bool:
        old = self._configuration(ident) or Configuration(b"", b"", b"")
        identification = self._bare.get(IDENTIFICATION, old.identification)
        # If the setup header was lost, the old one is a fair guess only for a stream of the same kind.
        setup = self._bare.get(SETUP, old.setup if identification == old.identification else b"")
        new = Configuration(identification, self._bare.get(COMMENT, b""), setup)
        self._remember(ident, new if identification and setup else None)
        return new != old

    def _configuration(self, ident: int) -> Configuration | None:
        return self._received.get(ident, self._given.get(ident))

    def _remember(self, ident: int, configuration: Configuration | None) -> None:
        self._received.pop(ident, None)
        self._received[ident] = configuration
        if len(self._received) > self._context.limits.rtp_configurations:
            del self._received[next((old for old in self._received if old != self._ident), ident)]


class DraftHeaders(Headers):
    """A VORB takes effect when the audio reaches its timestamp."""

    def __init__(self, context: Context, playout: Playout, given: Given) -> None:
        super().__init__(context, playout)
        self._given = given.draft_configuration
        self._waiting: dict[int, Vorb] = {}
        self._applied: Vorb | None = None

    def add_vorb(self, vorb: Vorb) -> None:
        applied = self._applied
        if applied and (
            vorb == applied or -_FURTHEST_AHEAD < timestamp_delta(vorb.timestamp, applied.timestamp) < 0
        ):
            return
        if twin := self._waiting.get(vorb.timestamp):  # each may have a part that the other lacks
            setup = vorb.setup or twin.setup
            damaged = None if setup else vorb.damaged or twin.damaged
            vorb = vorb._replace(setup=setup, damaged=damaged, comment=vorb.comment or twin.comment)
        self._waiting[vorb.timestamp] = vorb
        if len(self._waiting) > self._context.limits.rtp_configurations:
            del self._waiting[next(iter(self._waiting))]

    def add(self, kind: Kind, ident: int, timestamp: int, packets: list[bytes]) -> None:
        self._apply_due(timestamp)
        if self._active is None and self._applied is None and self._given:
            self._switch(self._given, timestamp)
        # New comments may fall inside a bundle. New codebooks cannot.
        if any(vorb.setup is None and vorb.damaged is None for vorb in self._waiting.values()):
            for offset, packet in zip(self._playout.samples_before(packets), packets, strict=False):
                self._apply_due(timestamp + offset, comments_only=True)
                self._play(timestamp + offset, [packet])
            if self._playout.can_play:
                return
        self._play(timestamp, packets)

    def _apply_due(self, timestamp: int, *, comments_only: bool = False) -> None:
        for ahead, vorb in sorted(
            (timestamp_delta(at, timestamp), vorb) for at, vorb in self._waiting.items()
        ):
            if not 0 < ahead < _FURTHEST_AHEAD and not (comments_only and (vorb.setup or vorb.damaged)):
                del self._waiting[vorb.timestamp]
                self._apply(vorb, timestamp)

    def _apply(self, vorb: Vorb, timestamp: int) -> None:
        self._applied = vorb
        known = self._active or self._given
        setup = vorb.setup
        if vorb.damaged:
            setup = self._stand_in(vorb.identification, *vorb.damaged)
            outcome = "one that came before is used" if setup else "its audio cannot be played"
            self._context.problem("damaged", f"the codebook in a VORB packet fails its checksum; {outcome}")
        elif setup is None and known:
            self._switch(known._replace(comment=vorb.comment or known.comment), timestamp, is_new_track=False)
            return
        comment = (
            vorb.comment
            if vorb.comment is not None
            else known.comment
            if known and known.setup == setup
            else b""
        )
        self._switch(Configuration(vorb.identification, comment, setup) if setup else None, timestamp)

    def _stand_in(self, identification: bytes, length: int, checksum: int) -> bytes | None:
        """The codebook that a damaged one seems a copy of; else the SDP's, if the stream is the same."""
        for known in filter(None, (self._active, self._given)):
            if any(
                len(form) == length or has_checksum(form, checksum) for form in codebook_forms(known.setup)
            ):
                return known.setup
        return self._given.setup if self._given and self._given.identification == identification else None
