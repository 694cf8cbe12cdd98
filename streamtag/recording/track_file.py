"""One recording, from its first packet to its final name."""

from dataclasses import replace

from streamtag.errors import FormatError
from streamtag.events import FileFinished, FileStarted, Header, Packet
from streamtag.recording.metadata import TrackMetadata
from streamtag.recording.muxers.base import Muxer
from streamtag.recording.naming import Template
from streamtag.transports.files.folder import FileName, Folder


class TrackFile:
    """The file of one track. Its name says "unfinished" until `finish` renames it."""

    def __init__(
        self,
        folder: Folder,
        template: Template,
        muxer: Muxer,
        header: Header,
        metadata: TrackMetadata,
        first: Packet,
    ) -> None:
        self._folder = folder
        self._template = template
        self._muxer = muxer
        self.header = header
        self.metadata = metadata
        self.duration = first.duration
        self._start, self._end = first.position, first.position + first.duration
        audio = self._muxer.add(first)
        self._head = self._muxer.head(metadata)
        self._tagged_as = metadata
        self._file = folder.create(self._name("unfinished"), self._head)
        self._file.write(audio)

    def started(self, reason: str | None) -> FileStarted:
        return FileStarted(self._file.path, reason, self._start, source=self.metadata.source)

    def add(self, packet: Packet) -> None:
        self._file.write(self._muxer.add(packet))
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
        self._file.write(self._muxer.end(metadata))
        head = self._muxer.head(metadata)
        path = self._file.finish(self._name(*["joined late"] * late, *["cut short"] * cut_short), head)
        return FileFinished(path, self.duration, late, cut_short, self._end, source=self.metadata.source)

    @property
    def has_failed(self) -> bool:
        return not self._file.is_open

    def discard(self) -> None:
        self._file.remove()

    def _name(self, *marks: str) -> FileName:
        *folders, stem = self._template.parts(self.metadata)
        remark = f" ({', '.join(marks)})" if marks else ""
        return FileName(folders, stem, f"{remark}.{self._muxer.extension}")
