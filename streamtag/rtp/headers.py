"""Which Vorbis headers the audio of a sender belongs to, in each dialect."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from streamtag.errors import FormatError
from streamtag.parsers.output import Output
from streamtag.rtp import rfc5215
from streamtag.rtp.payload import Configuration, Dialect, Kind
from streamtag.rtp.playout import Playout
from streamtag.rtp.vorb import Vorb, codebook_forms, has_checksum
from streamtag.vorbis.comments import bare_comment, has_entries
from streamtag.vorbis.headers import COMMENT, IDENTIFICATION, SETUP, without_bitrates

_NO_CONFIGURATION = (
    "the audio cannot be played until its Vorbis headers come: give the sender's SDP file (--sdp, or sdp=), "
    "or have the sender repeat them (GStreamer: rtpvorbispay config-interval=1)"
)
# A VORB is sent just ahead of its time. One that seems further ahead is so old that it has wrapped.
_FURTHEST_AHEAD = 1 << 28
_WRAP = 1 << 32


@dataclass(frozen=True, slots=True)
class Given:
    """What is known before any datagram comes."""

    dialect: Dialect | None = None
    payload_types: frozenset[int] = frozenset()
    configurations: Mapping[int, Configuration] = field(default_factory=dict)
    draft_configuration: Configuration | None = None
    inherited: Mapping[int, Configuration | None] = field(default_factory=dict)
    """By Ident, from before the sender restarted."""


def _differ(old: Configuration | None, new: Configuration | None) -> bool:
    """Headers with no comments, as in an SDP, stand for whichever track is playing."""
    if old is None or new is None or old.setup != new.setup:
        return True
    if without_bitrates(old.identification) != without_bitrates(new.identification):
        return True
    return old.comment != new.comment and has_entries(old.comment) and has_entries(new.comment)


class Headers(ABC):
    def __init__(self, context: Output, playout: Playout) -> None:
        self._context = context
        self._playout = playout
        self._active: Configuration | None = None
        self._complained = False

    @abstractmethod
    def add(self, kind: Kind, ident: int, timestamp: int, packets: list[bytes]) -> None:
        """Whole packets, in order."""

    @abstractmethod
    def bequest(self, given: Given, *, same_ssrc: bool) -> Given:
        """`given`, with what still holds after a restart."""

    def add_vorb(self, vorb: Vorb) -> None:  # noqa: B027
        """Only the draft has a use for it."""

    def _switch(self, configuration: Configuration | None, timestamp: int, *, is_new_track: bool) -> None:
        old, self._active = self._active, configuration
        if old and configuration and not is_new_track:
            self._playout.comment(configuration.comment)
        elif old or configuration:
            self._complained = False
            self._playout.start(configuration, timestamp)

    def _play(self, timestamp: int, packets: list[bytes]) -> None:
        if self._active is None:
            self._lack_headers()
        else:
            self._playout.play(timestamp, packets)

    def _lack_headers(self) -> None:
        self._playout.pass_over()
        if not self._complained:
            self._complained = True
            self._context.problem("lost", _NO_CONFIGURATION)


class Rfc5215Headers(Headers):
    """Each payload names its configuration by Ident."""

    def __init__(self, context: Output, playout: Playout, given: Given) -> None:
        super().__init__(context, playout)
        self._given = given.configurations
        # FFmpeg has one Ident for every track, and starts again with the one in its SDP.
        self._received = {ident: old for ident, old in given.inherited.items() if ident not in self._given}
        self._ident: int | None = None
        self._bare: dict[int, dict[bytes, bytes]] = {}
        """Headers that came one by one, as FFmpeg sends them at a new track: by Ident, then by prefix."""
        self._said_damaged = False

    def add(self, kind: Kind, ident: int, timestamp: int, packets: list[bytes]) -> None:
        if kind == Kind.AUDIO:
            self._add_audio(ident, timestamp, packets)
        elif kind == Kind.COMMENT or packets[0].startswith(COMMENT):
            self._add_bare(ident, COMMENT, bare_comment(packets[0]))
        elif packets[0].startswith((IDENTIFICATION, SETUP)):
            self._add_bare(ident, packets[0][: len(SETUP)], packets[0])
        else:
            try:
                self._remember(ident, rfc5215.read_configuration(packets[0]))
            except FormatError as error:
                if not self._said_damaged:  # it will be repeated
                    self._said_damaged = True
                    self._context.problem("damaged", str(error))

    def bequest(self, given: Given, *, same_ssrc: bool) -> Given:
        return replace(given, inherited=self._received)

    def _add_bare(self, ident: int, prefix: bytes, header: bytes) -> None:
        self._bare.setdefault(ident, {})[prefix] = header
        if len(self._bare) > max(1, self._context.limits.rtp_configurations):
            del self._bare[next(iter(self._bare))]

    def _add_audio(self, ident: int, timestamp: int, packets: list[bytes]) -> None:
        bare, is_new_track = self._bare.pop(ident, {}), ident != self._ident
        if bare.keys() - {COMMENT}:
            is_new_track |= self._adopt(ident, bare)
        configuration, comment = self._configuration(ident), bare.get(COMMENT)
        if configuration is None:  # the track that was playing may yet go on
            self._lack_headers()
            return
        if is_new_track or configuration != self._active:
            is_new_track |= _differ(self._active, configuration)
            # A comment payload is newer than the comments in the configuration.
            shown = configuration._replace(comment=comment or configuration.comment)
            self._switch(shown, timestamp, is_new_track=is_new_track)
            self._ident, self._active = ident, configuration
        elif comment:
            self._playout.comment(comment)
        self._play(timestamp, packets)

    def _adopt(self, ident: int, bare: Mapping[bytes, bytes]) -> bool:
        """Whether the headers are new."""
        old = self._configuration(ident) or Configuration(b"", b"", b"")
        identification = bare.get(IDENTIFICATION, old.identification)
        # If the setup header was lost, the old one is a fair guess only for a stream of the same kind.
        setup = bare.get(SETUP, old.setup if identification == old.identification else b"")
        new = Configuration(identification, bare.get(COMMENT, b""), setup)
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
    """A VORB takes effect when the audio reaches its timestamp, unless a later one already has."""

    def __init__(self, context: Output, playout: Playout, given: Given) -> None:
        super().__init__(context, playout)
        self._given = given.draft_configuration
        self._waiting: dict[int, Vorb] = {}
        self._codebook: Vorb | None = None
        self._comments: Vorb | None = None
        """The two that are in effect; often they are one."""

    def add_vorb(self, vorb: Vorb) -> None:
        if twin := self._waiting.get(vorb.timestamp):  # each may have a part that the other lacks
            best = vorb if vorb.setup or not twin.names_codebook else twin
            vorb = best._replace(comment=vorb.comment or twin.comment)
        self._waiting[vorb.timestamp] = vorb
        if len(self._waiting) > self._context.limits.rtp_configurations:
            del self._waiting[min(self._waiting.values(), key=lambda old: bool(old.setup)).timestamp]

    def add(self, kind: Kind, ident: int, timestamp: int, packets: list[bytes]) -> None:
        self._apply_due(timestamp)
        if self._active is None and self._codebook is None:
            self._switch(self._given, timestamp, is_new_track=True)
        # New comments may fall inside a bundle. New codebooks cannot.
        if self._playout.can_play and not all(vorb.names_codebook for vorb in self._waiting.values()):
            for offset, packet in zip(self._playout.samples_before(packets), packets, strict=True):
                self._apply_due(timestamp + offset, comments_only=True)
                self._play(timestamp + offset, [packet])
        else:
            self._play(timestamp, packets)

    def bequest(self, given: Given, *, same_ssrc: bool) -> Given:
        return replace(given, draft_configuration=self._active) if same_ssrc and self._active else given

    def _apply_due(self, timestamp: int, *, comments_only: bool = False) -> None:
        for vorb in sorted(self._waiting.values(), key=lambda vorb: -_age(vorb, timestamp)):
            is_due = _age(vorb, timestamp) <= _WRAP - _FURTHEST_AHEAD
            if is_due and not (comments_only and vorb.names_codebook):
                del self._waiting[vorb.timestamp]
                self._apply(vorb, timestamp)

    def _apply(self, vorb: Vorb, timestamp: int) -> None:
        known = self._active or (None if self._codebook else self._given)
        if vorb.comment is not None and _is_current(vorb, self._comments, timestamp):
            self._comments = vorb
        comments = self._comments if self._comments and _is_current(self._comments, vorb, timestamp) else None
        comment = comments and comments.comment
        is_bad_copy = not vorb.setup and self._codebook and self._codebook.timestamp == vorb.timestamp
        if vorb.names_codebook and not is_bad_copy and _is_current(vorb, self._codebook, timestamp):
            self._codebook = vorb
            setup = vorb.setup or self._stand_in(vorb)
            if comment is None and known and known.setup == setup:
                comment = known.comment
            new = Configuration(vorb.identification, comment or b"", setup) if setup else None
            self._switch(new, timestamp, is_new_track=_differ(self._active, new))
        elif known and comment:
            self._switch(known._replace(comment=comment), timestamp, is_new_track=False)

    def _stand_in(self, vorb: Vorb) -> bytes | None:
        """The known codebook that a damaged one seems a copy of; else one for the very same stream."""
        known = list(filter(None, (self._active, self._given)))
        copies = (old for old in known if vorb.damaged and _resembles(old.setup, *vorb.damaged))
        alike = (old for old in known if old.identification == vorb.identification)
        found = next(copies, None) or next(alike, None)
        if vorb.damaged:
            outcome = "one that came before is used" if found else "its audio cannot be played"
            self._context.problem("damaged", f"the codebook in a VORB packet fails its checksum; {outcome}")
        return found.setup if found else None


def _age(vorb: Vorb, timestamp: int) -> int:
    return (timestamp - vorb.timestamp) % _WRAP


def _is_current(vorb: Vorb, other: Vorb | None, timestamp: int) -> bool:
    return other is None or _age(vorb, timestamp) <= _age(other, timestamp)


def _resembles(setup: bytes, length: int, checksum: int) -> bool:
    return any(len(form) == length or has_checksum(form, checksum) for form in codebook_forms(setup))
