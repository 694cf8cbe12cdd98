"""Which track one source is playing, and where its adverts end."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from streamtag.events import (
    Connected,
    Disconnected,
    Event,
    Header,
    Packet,
    PcmBlock,
    TagFound,
    Track,
    TrackEnded,
)
from streamtag.tags.icy import IcyBlock
from streamtag.tags.id3.tag import Id3Tag
from streamtag.tags.status import MountStatus
from streamtag.tags.title_formats import Title
from streamtag.tags.titles import CUE, StationHints, read_title, sent_text

LONGEST_OPEN_BREAK = 900.0
"""Seconds after which an advert of no stated length ends, so that a lost end does not hide the programme."""

_FILE_TAGS = "id3v2", "ape", "vorbis"
_MARGIN = 0.25  # seconds: a stated length is rounded, and the title that follows may be a few frames late
_LONGEST_ICY_WAIT = 4.0
_USUAL_ICY_INTERVAL = 1.0
_SHORTEST_INTRO = 2.0  # a blank title before this is only the first block of the connection


@dataclass(slots=True)
class _Advert:
    """The tag that started the latest advert."""

    tag: TagFound
    length: float | None
    is_repeated: bool = False
    """Whether the station sends the tag again and again, so that a copy is not another advert."""

    def is_repeated_by(self, tag: TagFound) -> bool:
        if _contents(tag) != _contents(self.tag):
            return False
        self.is_repeated |= self.length is None or tag.position - self.tag.position < 0.6 * self.length
        return self.is_repeated or isinstance(tag.native, MountStatus)  # only the listeners have changed


class AdTimer:
    """Says when a source without packets must emit an empty tag, so that an advert is seen to run out."""

    def __init__(self) -> None:
        self.is_running = False
        self._end = 0.0
        self._native: object = None

    def note(self, tag: TagFound) -> None:
        if tag.native is not None and tag.native is self._native and not self.is_running:
            return  # a server that repeats its block moves the position by itself
        self._native, title = tag.native, read_title(tag)
        if title and title.ad:
            self.is_running, self._end = True, tag.position + (title.length or LONGEST_OPEN_BREAK)
        elif title or _has_title_field(tag):
            self.is_running = False

    def is_due(self, position: float) -> bool:
        if not self.is_running or position < self._end:
            return False
        self.is_running = position < self._end + _LONGEST_ICY_WAIT + _MARGIN
        return True


class TrackFollower:
    """Turns the events of one source into `Track` and `TrackEnded` events. It has no I/O and no timer."""

    def __init__(
        self,
        pattern: re.Pattern[str] | None = None,
        ignore: Sequence[re.Pattern[str]] = (),
        *,
        repeat_on_reconnect: bool = False,
    ) -> None:
        self.track: Track | None = None
        """What is playing. None before the first title, and after a `TrackEnded`."""
        self.deadline = math.inf
        """Where the advert runs out, or a held title is due. While it is infinite, `feed` needs no audio."""
        self._pattern, self._ignore = pattern, ignore
        self._repeats_on_reconnect = repeat_on_reconnect
        self._repeats_next = False
        self._hints = StationHints()
        self._header: Header | None = None
        """The latest of this connection."""
        self._opening = math.inf
        """The position of this connection's first header."""
        self._advert: _Advert | None = None
        self._held: TagFound | None = None
        """The latest title inside an HLS break. It names what follows, unless another comes at the end."""
        self._format: str | None = None
        """The format of the tag that `track` is from."""
        self._is_intro = False
        """Whether a station sent that tag before any audio."""

    def feed(self, event: Event) -> list[Event]:
        """The event, with any `TrackEnded` and `Track` in their places around it."""
        events: list[Event] = []
        while isinstance(event, Packet | PcmBlock | TagFound | Header) and event.position >= self.deadline:
            if self._held and not self.track:
                held, self._held, self.deadline = replace(self._held, position=self.deadline), None, math.inf
                events += self._read(held)
            else:
                events += self._end(self.deadline, event.source)
        if isinstance(event, Header) and self._starts_another_file(event):
            events += self._end(event.position, event.source)
        events.append(event)
        if isinstance(event, TagFound):
            events += self._read(event)
        elif isinstance(event, Header):
            self._header, self._opening = event, min(self._opening, event.position)
        elif isinstance(event, Connected):
            self._hints, self._header, self._opening = StationHints.of(event), None, math.inf
        elif isinstance(event, Disconnected):
            self._repeats_next = self._repeats_on_reconnect
            if self._advert:  # the next connection may start with the same pre-roll
                self._advert = _Advert(TagFound(self._advert.tag.format, {}), None)
        return events

    def _read(self, tag: TagFound) -> list[Event]:
        title, advert = read_title(tag, self._pattern, self._hints), self._advert
        in_advert = bool(self.track and self.track.ad)
        if in_advert and advert and advert.tag.format == CUE != tag.format and advert.tag.fields:
            # The playlist's cues outrank titles, which often stay as they were.
            if tag.format != "extinf" and _has_title_field(tag):
                self._held = tag if title and not title.ad else None
            return []
        if title is None or self._is_ignored(title, tag):
            return [] if (title and title.ad) or not _has_title_field(tag) else self._read_blank(tag)
        if title.ad and advert and advert.is_repeated_by(tag):
            return []
        self._advert = _Advert(tag, title.length) if title.ad else None
        self.deadline = tag.position + self._wait_for(title.length, tag) if title.ad else math.inf
        self._held = self._held if in_advert and tag.format == CUE else None
        self._format = tag.format
        self._is_intro = self._hints.is_station and tag.format in _FILE_TAGS and tag.position <= self._opening
        last, repeats, self._repeats_next = self.track, self._repeats_next, False
        if (
            last
            and not repeats
            and (title.artist, title.title, title.ad) == (last.artist, last.title, last.ad)
        ):
            return []
        parts = title.artist, title.title, title.album, title.artwork, title.ad
        listeners = tag.native.listeners if isinstance(tag.native, MountStatus) else None
        self.track = Track(
            *parts, sent_text(tag), position=tag.position, listeners=listeners, source=tag.source
        )
        return [self.track]

    def _read_blank(self, tag: TagFound) -> list[Event]:
        """A blank or ignored title, or an end marker. It does not end a song."""
        has_text = bool(sent_text(tag))
        # A blank title says nothing of an advert that another kind of tag has marked.
        if self._advert and (has_text or self._advert.tag.format == tag.format):
            self._advert, has_ended = None, self.track is not None
        elif self._is_intro and self._format == "vorbis":  # this is more often a song that was joined late
            has_ended = tag.format == "vorbis" and not has_text
        else:
            is_late = tag.position - self._opening > _SHORTEST_INTRO
            has_ended = self._is_intro and (has_text or is_late)
        return self._end(tag.position, tag.source) if has_ended else []

    def _starts_another_file(self, new: Header) -> bool:
        """Whether the tag that `track` is from belongs to other audio. A new Ogg link has its own tag."""
        old = self._header
        if not (old and self.track and self._format in _FILE_TAGS) or old.container == new.container == "ogg":
            return False
        if self._is_intro:
            return (old.codec, old.sample_rate, old.channels) != (new.codec, new.sample_rate, new.channels)
        is_its_own = self._format != "vorbis" and new.position - self.track.position < _MARGIN
        return old.codec != new.codec and old.container != new.container and not is_its_own

    def _is_ignored(self, title: Title, tag: TagFound) -> bool:
        texts = sent_text(tag), " - ".join(filter(None, (title.artist, title.title)))
        return any(expression.search(text) for expression in self._ignore for text in texts)

    def _wait_for(self, length: float | None, tag: TagFound) -> float:
        """ICY can announce the next advert of a run only at a block, so the length is rounded up to one."""
        if length is None and tag.format == CUE:
            return math.inf  # the playlist's reader ends it
        length = length or LONGEST_OPEN_BREAK
        if tag.format != "icy":
            return length + _MARGIN
        rest = _USUAL_ICY_INTERVAL
        with suppress(ZeroDivisionError):
            bitrate = (self._header and self._header.bitrate) or self._hints.bitrate
            rest = -length % (8 * self._hints.metaint / bitrate)
        return length + min(rest, _LONGEST_ICY_WAIT) + _MARGIN

    def _end(self, position: float, source: str) -> list[Event]:
        self.track, self._is_intro = None, False
        self.deadline = position + _MARGIN if self._held else math.inf
        return [TrackEnded(position, source=source)]


def _contents(tag: TagFound) -> object:
    return tag.native.entries if isinstance(tag.native, IcyBlock) else tag.fields


def _has_title_field(tag: TagFound) -> bool:
    """False for a tag that is about something else, such as HLS's ID3 tags that hold only a timestamp."""
    if isinstance(tag.native, IcyBlock):
        return tag.native.get("StreamTitle") is not None or tag.native.get("adw_ad") is not None
    if isinstance(tag.native, Id3Tag) and any(frame.id == "TIT2" for frame in tag.native.frames):
        return True
    return tag.format not in ("id3v2", "extinf") or bool(sent_text(tag))
