"""What one source is playing, from the events between its packets."""

from dataclasses import dataclass, field
from math import inf

from streamtag.events import Event, Header, Packet, TagFound, Track, TrackEnded
from streamtag.parsers.containers import container_of
from streamtag.recording.intro import TRAILING_TAGS, Intro
from streamtag.tags.icy import IcyBlock
from streamtag.tags.titles import read_title, sent_text
from streamtag.tags.track_follower import TrackFollower


@dataclass
class PendingChanges:
    """The events since the last packet. They are applied together, as their order depends on the format."""

    header: Header | None = None
    track: Track | None = None
    tags: dict[str, TagFound] = field(default_factory=dict)
    closing_track: Track | None = None
    """From a tag that follows the audio it describes."""
    track_ended: bool = False
    in_intro: bool = False
    """Whether an ICY title has come while an intro file was playing."""

    @property
    def has_title(self) -> bool:
        """Even a blank one, which shows that no other is on its way."""
        return self.track is not None or "icy" in self.tags

    @property
    def marks_preroll(self) -> bool:
        block = self.tags["icy"].native if "icy" in self.tags else None
        return isinstance(block, IcyBlock) and (block.get("insertionType") or "").lower() == "preroll"

    @property
    def starts_link(self) -> bool:
        return self.header is not None and container_of(self.header).has_links


class NowPlaying:
    """The current header, track and tags of one source. Changes take effect at the next packet."""

    def __init__(self, *, reads_titles: bool) -> None:
        self._follower = TrackFollower() if reads_titles else None
        """Makes tracks from tags. The first `Track` shows that `tracks()` does it instead."""
        self._intro = Intro()
        self.changes: PendingChanges | None = None
        self.header: Header | None = None
        self.track: Track | None = None
        self._tags: dict[str, TagFound] = {}
        self._last_track: Track | None = None
        self._last_format = ""
        self._titled_by_icy = False
        self._has_played = False

    @property
    def tags(self) -> tuple[TagFound, ...]:
        """The stream's tags, except those that describe another track."""
        return tuple(
            tag
            for tag in self._tags.values()
            if tag.format != "icy" and not (self.track and sent_text(tag) and not _describes(tag, self.track))
        )

    def see(self, event: Event) -> None:
        in_intro = self._intro.is_playing
        if (in_intro or not isinstance(event, Packet)) and self._intro.ends_before(event):
            self._note(TrackEnded())
        if isinstance(event, Packet) and not (self._follower and self._follower.deadline < inf):
            return
        if isinstance(event, Track | TrackEnded):
            self._follower = None
        for each in self._follower.feed(event) if self._follower else [event]:
            if isinstance(each, Header | TagFound | Track | TrackEnded):
                self._note(each)
        if in_intro and self.changes and "icy" in self.changes.tags:
            self.changes.in_intro = True

    def _note(self, event: Header | TagFound | Track | TrackEnded) -> None:
        changes = self.changes = self.changes or PendingChanges()
        if isinstance(event, Header):
            changes.header = event
        elif isinstance(event, Track):
            self._announce(event, changes)
        elif isinstance(event, TrackEnded):
            changes.track, changes.track_ended, self._last_track = None, self.track is not None, None
            self._intro.is_playing = False
        else:
            changes.tags[event.format], self._last_format = event, event.format
            # `tracks()` does not repeat itself for a new link or connection.
            is_untitled = (changes.starts_link or not self.track) and not changes.track
            if is_untitled and self._last_track and _describes(event, self._last_track):
                self._announce(self._last_track, changes)

    def advance(self) -> PendingChanges:
        """Apply the pending changes, and return them."""
        changes, self.changes = self.changes or PendingChanges(), None
        self.header, self._has_played = changes.header or self.header, True
        if changes.starts_link:
            self._tags = {}
        elif changes.track or changes.closing_track:
            self._tags = {name: tag for name, tag in self._tags.items() if name == "vorbis"}
        self._tags |= {
            name: tag for name, tag in changes.tags.items() if not changes.closing_track or changes.track
        }
        if changes.track_ended and not changes.track:
            self.track, self._tags = None, changes.tags if changes.starts_link else {}
        elif changes.track or changes.closing_track or (changes.starts_link and not self._titled_by_icy):
            self.track = changes.track
        return changes

    def interrupt(self) -> None:
        """Forget the track: after a disconnection it is unknown until the next tag."""
        self.changes, self.track, self._tags, self._has_played = None, None, {}, False

    def _announce(self, track: Track, changes: PendingChanges) -> None:
        self._last_track = track
        if self._last_format not in TRAILING_TAGS or not self._has_played:
            changes.track, self._titled_by_icy = track, self._last_format == "icy"
        elif not self.track and not changes.closing_track:  # ID3v1, which comes last, says the least
            changes.closing_track = track


def _describes(tag: TagFound, track: Track) -> bool:
    if (title := read_title(tag)) is None or title.ad != track.ad:
        return False
    return sent_text(tag) == track.text or (title.artist, title.title) == (track.artist, track.title)
