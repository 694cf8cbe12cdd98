"""Which Vorbis headers the audio of a sender belongs to, in each dialect."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from streamtag.errors import FormatError
from streamtag.parsers.output import Output
from streamtag.rtp import rfc5215
from streamtag.rtp.codebook_check import CodebookCheck
from streamtag.rtp.payload import Configuration, DataType, Dialect
from streamtag.rtp.playout import Playout
from streamtag.rtp.vorb import Vorb, codebook_forms, has_checksum
from streamtag.vorbis.comments import bare_comment, has_entries, pack_comment, unpack_comment
from streamtag.vorbis.headers import COMMENT, IDENTIFICATION, SETUP, without_bitrates

_NO_CONFIGURATION = (
    "the audio cannot be played until its Vorbis headers come: give the sender's SDP file (--sdp, or sdp=), "
    "or have the sender repeat them (GStreamer: rtpvorbispay config-interval=1)"
)
# A VORB is sent just ahead of its time. One that seems further ahead is so old that it has wrapped.
_MAX_VORB_LEAD = 1 << 28
_WRAP = 1 << 32


@dataclass(frozen=True, slots=True)
class KnownHeaders:
    """What is known about a stream before its first datagram: from the user, the SDP or the last sender."""

    dialect: Dialect | None = None
    payload_types: frozenset[int] = frozenset()
    configurations: Mapping[int, Configuration] = field(default_factory=dict)
    draft_configuration: Configuration | None = None
    carried_over: Mapping[int, Configuration | None] = field(default_factory=dict)
    """The configurations from before the sender restarted, by Ident."""


def _is_other_track(old: Configuration | None, new: Configuration | None) -> bool:
    """Headers with no comments, as in an SDP, match any track with the same codebooks."""
    if old is None or new is None or old.setup != new.setup:
        return True
    if without_bitrates(old.identification) != without_bitrates(new.identification):
        return True
    return old.comment != new.comment and has_entries(old.comment) and has_entries(new.comment)


def _untitled(configuration: Configuration) -> Configuration:
    """With only the vendor string of its comments."""
    strings = unpack_comment(configuration.comment)
    return configuration._replace(comment=pack_comment(strings[:1]) if strings else b"")


class HeaderTracker(ABC):
    """Matches one sender's audio with its headers, and tells the `Playout` when a track starts."""

    def __init__(self, out: Output, playout: Playout, *, is_draft: bool = False) -> None:
        self._out = out
        self._playout = playout
        self._active: Configuration | None = None
        self._reported_missing = False
        self._check = CodebookCheck(out, playout, self._play_checked, self._stop, is_draft=is_draft)

    @property
    def lacks_headers(self) -> bool:
        """Whether audio is being dropped, because its headers are missing or do not fit."""
        return self._active is None and (self._reported_missing or self._check.refused is not None)

    @abstractmethod
    def add(self, data_type: DataType, ident: int, timestamp: int, packets: list[bytes]) -> None:
        """Take the whole Vorbis packets of the next payload."""

    @abstractmethod
    def carry_over(self, known: KnownHeaders, *, same_ssrc: bool) -> KnownHeaders:
        """`known`, plus the headers that stay valid if this sender restarts."""

    @abstractmethod
    def update(self, known: KnownHeaders) -> None:
        """Take the headers of an SDP that has changed. A track that is playing keeps its own."""

    def add_vorb(self, vorb: Vorb) -> None:  # noqa: B027
        """Only the draft uses VORB packets."""

    def add_configuration_fragment(self) -> None:  # noqa: B027
        """A part of a configuration has come, and the rest may not."""

    def doubt(self, *, is_loss: bool) -> None:
        """A loss, or a jump in the timestamps, may have hidden other headers."""
        self._check.doubt()

    def finish(self) -> None:
        self._check.settle()

    @abstractmethod
    def _play_checked(self, configuration: Configuration, timestamp: int, packets: list[bytes]) -> None:
        """Play audio that is taken to fit `configuration`, starting a track if need be."""

    def _stop(self, timestamp: int) -> None:
        """The audio from this timestamp on does not fit."""
        self._switch(None, timestamp, is_new_track=True)

    def _switch(self, configuration: Configuration | None, timestamp: int, *, is_new_track: bool) -> None:
        old, self._active = self._active, configuration
        if old and configuration and not is_new_track:
            self._playout.comment(configuration.comment)
        elif old or configuration:
            self._reported_missing = False
            self._playout.start(configuration, timestamp)

    def _play(self, timestamp: int, packets: list[bytes]) -> None:
        if self._active is None:
            self._drop_without_headers()
        else:
            self._playout.play(timestamp, packets)

    def _drop_without_headers(self) -> None:
        self._playout.add_unplayable()
        if not self._reported_missing:
            self._reported_missing = True
            self._out.problem("lost", _NO_CONFIGURATION, code="rtp.headers_missing")


class Rfc5215HeaderTracker(HeaderTracker):
    """Each payload names its configuration by Ident."""

    def __init__(self, out: Output, playout: Playout, known: KnownHeaders) -> None:
        super().__init__(out, playout)
        self._known = known.configurations
        # FFmpeg has one Ident for every track, and starts again with the one in its SDP.
        # VLC has a new SSRC for each track, so the title does not carry over.
        self._received = {
            ident: old and _untitled(old)
            for ident, old in known.carried_over.items()
            if ident not in self._known
        }
        self._ident: int | None = None
        """That of the latest audio, which may be held or dropped."""
        self._playing_ident: int | None = None
        self._fresh: set[int] = set()
        """The Idents whose configuration has come whole, with no loss and none of their audio since."""
        self._is_unfinished = False
        """Whether only a part of the latest configuration has come."""
        self._comment: bytes | None = None
        self._has_new_headers = False
        """These two say what came one by one, and wait for audio that is played."""
        self._separate: dict[int, dict[bytes, bytes]] = {}
        """Headers that came one by one, as FFmpeg sends them at a new track: by Ident, then by prefix."""
        self._reported_damage = False

    def add(self, data_type: DataType, ident: int, timestamp: int, packets: list[bytes]) -> None:
        if data_type == DataType.AUDIO:
            self._add_audio(ident, timestamp, packets)
            return
        self._check.settle()
        self._is_unfinished &= data_type != DataType.CONFIGURATION
        if data_type == DataType.COMMENT or packets[0].startswith(COMMENT):
            self._add_separate(ident, COMMENT, bare_comment(packets[0]))
        elif packets[0].startswith((IDENTIFICATION, SETUP)):
            self._add_separate(ident, packets[0][: len(SETUP)], packets[0])
        else:
            try:
                self._remember(ident, rfc5215.read_configuration(packets[0]))
                self._fresh = self._received.keys() & {*self._fresh, ident}
            except FormatError as error:
                self._is_unfinished = True
                if not self._reported_damage:  # it will be repeated
                    self._reported_damage = True
                    self._out.problem("damaged", str(error), code="rtp.bad_configuration")

    def carry_over(self, known: KnownHeaders, *, same_ssrc: bool) -> KnownHeaders:
        return replace(known, carried_over=self._received)

    def update(self, known: KnownHeaders) -> None:
        if self._active is None and known.configurations != self._known:
            self._check.doubt()
            self._known = known.configurations
            self._received = {ident: old for ident, old in self._received.items() if ident not in self._known}

    def add_configuration_fragment(self) -> None:
        self._is_unfinished = True

    def doubt(self, *, is_loss: bool) -> None:
        super().doubt(is_loss=is_loss)
        if is_loss:  # GStreamer may restart its timestamps after a configuration
            self._fresh.clear()

    def _add_separate(self, ident: int, prefix: bytes, header: bytes) -> None:
        self._separate.setdefault(ident, {})[prefix] = header
        if len(self._separate) > max(1, self._out.limits.rtp_configurations):
            del self._separate[next(iter(self._separate))]

    def _add_audio(self, ident: int, timestamp: int, packets: list[bytes]) -> None:
        if ident != self._ident or self._separate or self._fresh or self._is_unfinished:
            self._prepare(ident)
        if configuration := self._configuration(ident):
            self._check.add(configuration, timestamp, packets)
        else:  # the track that was playing may yet go on
            self._drop_without_headers()

    def _prepare(self, ident: int) -> None:
        """Take in what has come since the last audio, and judge how far to trust the headers."""
        if ident != self._ident:
            self._check.doubt()
            self._ident, self._comment, self._has_new_headers = ident, None, False
        separate = self._separate.pop(ident, {})
        if separate.keys() - {COMMENT}:
            self._check.doubt()
            self._has_new_headers |= self._merge_separate(ident, separate)
        self._comment = separate.get(COMMENT, self._comment)
        if self._is_unfinished:
            self._check.doubt()
            if self._active is None:  # the lost configuration may have had another title
                self._forget_title(ident)
        elif ident in self._fresh or {IDENTIFICATION, SETUP} <= separate.keys():
            self._check.trust()
        self._fresh.discard(ident)
        self._is_unfinished = False

    def _play_checked(self, configuration: Configuration, timestamp: int, packets: list[bytes]) -> None:
        comment, is_new_track = self._comment, self._has_new_headers or self._ident != self._playing_ident
        if is_new_track or configuration != self._active:
            is_new_track |= _is_other_track(self._active, configuration)
            # A comment payload is newer than the comments in the configuration.
            shown = configuration._replace(comment=comment or configuration.comment)
            self._switch(shown, timestamp, is_new_track=is_new_track)
            self._playing_ident, self._active = self._ident, configuration
        elif comment:
            self._playout.comment(comment)
        self._comment, self._has_new_headers = None, False
        self._play(timestamp, packets)

    def _stop(self, timestamp: int) -> None:
        super()._stop(timestamp)
        self._comment = None
        if self._ident is not None:
            self._forget_title(self._ident)

    def _forget_title(self, ident: int) -> None:
        if (configuration := self._configuration(ident)) and has_entries(configuration.comment):
            self._remember(ident, _untitled(configuration))

    def _merge_separate(self, ident: int, separate: Mapping[bytes, bytes]) -> bool:
        """Combine headers that came one by one with the known ones; True if that changes them."""
        old = self._configuration(ident) or Configuration(b"", b"", b"")
        identification = separate.get(IDENTIFICATION, old.identification)
        # If the setup header was lost, the old one is a fair guess only for a stream of the same kind.
        setup = separate.get(SETUP, old.setup if identification == old.identification else b"")
        new = Configuration(identification, separate.get(COMMENT, b""), setup)
        self._remember(ident, new if identification and setup else None)
        return new != old

    def _configuration(self, ident: int) -> Configuration | None:
        return self._received.get(ident, self._known.get(ident))

    def _remember(self, ident: int, configuration: Configuration | None) -> None:
        self._received.pop(ident, None)
        self._received[ident] = configuration
        if len(self._received) > self._out.limits.rtp_configurations:
            del self._received[next((old for old in self._received if old != self._ident), ident)]


class DraftHeaderTracker(HeaderTracker):
    """A VORB takes effect when the audio reaches its timestamp, unless a later one already has."""

    def __init__(self, out: Output, playout: Playout, known: KnownHeaders) -> None:
        super().__init__(out, playout, is_draft=True)
        self._known = known.draft_configuration
        self._refused: Configuration | None = None
        """What to go on trying, after the audio did not fit."""
        self._waiting: dict[int, Vorb] = {}
        self._codebook: Vorb | None = None
        self._comments: Vorb | None = None
        """The VORBs whose codebook and comments are in effect. Often they are the same one."""

    def add_vorb(self, vorb: Vorb) -> None:
        if same_time := self._waiting.get(vorb.timestamp):  # each may have a part that the other lacks
            best = vorb if vorb.setup or not same_time.refers_to_codebook else same_time
            vorb = best._replace(comment=vorb.comment or same_time.comment)
        self._waiting[vorb.timestamp] = vorb
        if len(self._waiting) > self._out.limits.rtp_configurations:
            del self._waiting[min(self._waiting.values(), key=lambda old: bool(old.setup)).timestamp]

    def add(self, data_type: DataType, ident: int, timestamp: int, packets: list[bytes]) -> None:
        if self._has_new_codebook(timestamp):  # held audio may have overtaken it
            gaps = self._playout.gaps
            latest = gaps.take_arrival()
            for held in self._check.take_held():
                gaps.restore_arrival(held.arrival)
                self._add_audio(held.timestamp, held.packets)
            gaps.restore_arrival(latest)
        self._add_audio(timestamp, packets)

    def update(self, known: KnownHeaders) -> None:
        if self._active is None and known.draft_configuration not in (None, self._known):
            self._check.doubt()
            self._known, self._refused = known.draft_configuration, known.draft_configuration

    def _has_new_codebook(self, timestamp: int) -> bool:
        return any(vorb.refers_to_codebook and _is_due(vorb, timestamp) for vorb in self._waiting.values())

    def _add_audio(self, timestamp: int, packets: list[bytes]) -> None:
        if self._has_new_codebook(timestamp):
            self._check.settle()
            self._apply_due(timestamp)
        if configuration := self._active or self._refused or (None if self._codebook else self._known):
            self._check.add(configuration, timestamp, packets)
        else:
            self._apply_due(timestamp)
            self._drop_without_headers()

    def _stop(self, timestamp: int) -> None:
        configuration = self._active or self._refused or self._known
        self._refused, self._comments = configuration and _untitled(configuration), None
        super()._stop(timestamp)

    def _play_checked(self, configuration: Configuration, timestamp: int, packets: list[bytes]) -> None:
        if self._waiting:
            self._apply_due(timestamp, comments_only=True)
        if self._active is None:
            self._switch(configuration, timestamp, is_new_track=True)
        # New comments may fall inside a bundle. New codebooks cannot.
        has_comments = self._waiting and not all(vorb.refers_to_codebook for vorb in self._waiting.values())
        if has_comments and self._playout.can_play:
            for offset, packet in zip(self._playout.samples_before(packets), packets, strict=True):
                self._apply_due(timestamp + offset, comments_only=True)
                self._play(timestamp + offset, [packet])
        else:
            self._play(timestamp, packets)

    def carry_over(self, known: KnownHeaders, *, same_ssrc: bool) -> KnownHeaders:
        return replace(known, draft_configuration=self._active) if same_ssrc and self._active else known

    def _apply_due(self, timestamp: int, *, comments_only: bool = False) -> None:
        for vorb in sorted(self._waiting.values(), key=lambda vorb: -_age(vorb, timestamp)):
            if _is_due(vorb, timestamp) and not (comments_only and vorb.refers_to_codebook):
                del self._waiting[vorb.timestamp]
                self._apply(vorb, timestamp)

    def _apply(self, vorb: Vorb, timestamp: int) -> None:
        current = self._active or self._refused or (None if self._codebook else self._known)
        if vorb.comment is not None and _is_current(vorb, self._comments, timestamp):
            self._comments = vorb
        comments = self._comments if self._comments and _is_current(self._comments, vorb, timestamp) else None
        comment = comments and comments.comment
        is_bad_copy = not vorb.setup and self._codebook and self._codebook.timestamp == vorb.timestamp
        if vorb.refers_to_codebook and not is_bad_copy and _is_current(vorb, self._codebook, timestamp):
            self._codebook, self._refused = vorb, None
            if vorb.setup:
                self._check.trust()
            else:
                self._check.doubt()
            setup = vorb.setup or self._substitute_codebook(vorb)
            if comment is None and current and current.setup == setup:
                comment = current.comment
            new = Configuration(vorb.identification, comment or b"", setup) if setup else None
            self._switch(new, timestamp, is_new_track=_is_other_track(self._active, new))
        elif current and comment and self._refused and not self._active:
            self._refused = current._replace(comment=comment)
        elif current and comment:
            self._switch(current._replace(comment=comment), timestamp, is_new_track=False)

    def _substitute_codebook(self, vorb: Vorb) -> bytes | None:
        """A known codebook that resembles the damaged one, or else has the same identification header."""
        known = list(filter(None, (self._active, self._known)))
        copies = (old for old in known if vorb.damaged and _resembles(old.setup, *vorb.damaged))
        alike = (old for old in known if old.identification == vorb.identification)
        found = next(copies, None) or next(alike, None)
        if vorb.damaged:
            outcome = "one that came before is used" if found else "its audio cannot be played"
            self._out.problem(
                "damaged",
                f"the codebook in a VORB packet fails its checksum; {outcome}",
                code="rtp.codebook_checksum",
            )
        return found.setup if found else None


def _age(vorb: Vorb, timestamp: int) -> int:
    return (timestamp - vorb.timestamp) % _WRAP


def _is_due(vorb: Vorb, timestamp: int) -> bool:
    return _age(vorb, timestamp) <= _WRAP - _MAX_VORB_LEAD


def _is_current(vorb: Vorb, other: Vorb | None, timestamp: int) -> bool:
    return other is None or _age(vorb, timestamp) <= _age(other, timestamp)


def _resembles(setup: bytes, length: int, checksum: int) -> bool:
    return any(len(form) == length or has_checksum(form, checksum) for form in codebook_forms(setup))
