"""One recording, from its first packet to its final name."""

from collections.abc import Sequence
from dataclasses import replace

from streamtag.errors import FormatError
from streamtag.events import FileFinished, FileStarted, Header, Packet
from streamtag.recording.metadata import TrackMetadata
from streamtag.recording.muxers.base import Muxer
from streamtag.recording.naming import AUDIO_EXTENSION, Template
from streamtag.transports.files.folder import FileName, Folder


class TrackFile:
    """The file of one track or period. Its name says "unfinished" until `finish` renames it."""

    def __init__(
        self,
        folder: Folder,
        template: Template,
        muxer: Muxer,
        header: Header,
        metadata: TrackMetadata,
        first: Packet,
        before: Sequence[Packet] = (),
    ) -> None:
        """`before` is the audio that led up to `first`, and is in another file."""
        self._folder = folder
        self._template = template
        self._muxer = self._last_muxer = muxer
        """Of the first link, whose head is rewritten, and of the one being written."""
        self.header = header
        self.metadata = metadata
        self.duration = first.duration
        self.start, self._end = first.position, first.position + first.duration
        audio = muxer.prime(before) + muxer.add(first)
        self._head = self._muxer.head(metadata)
        self._tagged_as = metadata
        self._file = folder.create(self._name("unfinished"), self._head)
        self._file.write(audio)

    def started(self, reason: str | None) -> FileStarted:
        return FileStarted(self._file.path, reason, self.start, source=self.metadata.source)

    def add(self, packet: Packet) -> None:
        self._append(self._last_muxer.add(packet), packet)

    def chain(self, muxer: Muxer, metadata: TrackMetadata, first: Packet) -> None:
        """End the current Ogg link, and start another."""
        audio = muxer.add(first)
        self._append(self._last_muxer.end(metadata) + muxer.head(metadata) + audio, first)
        self._last_muxer = muxer

    def _append(self, data: bytes, packet: Packet) -> None:
        self._file.write(data)
        self.duration += packet.silence + packet.duration
        self._end = packet.position + packet.duration

    def flush(self) -> None:
        self._file.flush()

    def retag(self, metadata: TrackMetadata) -> None:
        """A new title changes the size of the tag, so the audio so far is copied to a new file."""
        self.metadata = metadata
        try:
            head, self._tagged_as = self._muxer.head(metadata), metadata
        except FormatError:
            head = self._head  # only the name can have the title
        self._file = self._file.move(self._name("unfinished"), head, len(self._head))
        self._head = head

    def finish(self, *, cut_short: bool) -> FileFinished:
        late = self.metadata.joined_late
        metadata = replace(self._tagged_as, joined_late=late, cut_short=cut_short)
        self._file.write(self._last_muxer.end(metadata))
        head = self._muxer.head(metadata)
        path = self._file.finish(self._name(*["joined late"] * late, *["cut short"] * cut_short), head)
        return FileFinished(path, self.duration, late, cut_short, self._end, source=self.metadata.source)

    @property
    def path(self) -> str:
        return self._file.path

    @property
    def can_chain(self) -> bool:
        return self._muxer.can_chain

    @property
    def has_failed(self) -> bool:
        return not self._file.is_open

    def discard(self) -> None:
        self._file.remove()

    def _name(self, *marks: str) -> FileName:
        *folders, stem = self._template.parts(self.metadata)
        remark = f" ({', '.join(marks)})" if marks else ""
        return FileName(folders, stem, f"{remark}.{self._muxer.extension}")


def is_in_folder(folder: Folder, template: Template, metadata: TrackMetadata) -> bool:
    """Whether there is a whole copy of the track, in any format. A partial one has a mark in its name."""
    *folders, stem = template.parts(metadata)
    return folder.holds(folders, stem, AUDIO_EXTENSION)
