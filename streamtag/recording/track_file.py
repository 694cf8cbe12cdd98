"""One recording, from its first packet to its final name."""

from dataclasses import replace

from streamtag.errors import FormatError
from streamtag.events import FileFinished, FileStarted, Header, Packet
from streamtag.recording.metadata import Label
from streamtag.recording.muxers.base import Muxer
from streamtag.recording.naming import Template
from streamtag.transports.files.folder import Folder, Name


class Take:
    def __init__(
        self, folder: Folder, template: Template, muxer: Muxer, header: Header, label: Label, first: Packet
    ) -> None:
        self._folder = folder
        self._template = template
        self._muxer = muxer
        self.header = header
        self.label = label
        self.duration = first.duration
        self._start, self._end = first.position, first.position + first.duration
        audio = self._muxer.add(first)
        self._head = self._muxer.head(label)
        self._tagged_as = label
        self._file = folder.create(self._name("unfinished"), self._head)
        self._file.write(audio)

    def started(self, reason: str | None) -> FileStarted:
        return FileStarted(self._file.path, reason, self._start, source=self.label.source)

    def add(self, packet: Packet) -> None:
        self._file.write(self._muxer.add(packet))
        self.duration += packet.silence + packet.duration
        self._end = packet.position + packet.duration

    def flush(self) -> None:
        self._file.flush()

    def relabel(self, label: Label) -> None:
        """Another title makes a head of another size, so the audio so far moves to a new file."""
        self.label = label
        try:
            head, self._tagged_as = self._muxer.head(label), label
        except FormatError:
            head = self._head  # only the name can have the title
        self._file = self._file.move(self._name("unfinished"), head, len(self._head))
        self._head = head

    def finish(self, *, cut_short: bool) -> FileFinished:
        late = self.label.joined_late
        label = replace(self._tagged_as, joined_late=late, cut_short=cut_short)
        self._file.write(self._muxer.end(label))
        head = self._muxer.head(label)
        path = self._file.finish(self._name(*["joined late"] * late, *["cut short"] * cut_short), head)
        return FileFinished(path, self.duration, late, cut_short, self._end, source=self.label.source)

    @property
    def has_failed(self) -> bool:
        return not self._file.is_open

    def discard(self) -> None:
        self._file.remove()

    def _name(self, *marks: str) -> Name:
        *folders, stem = self._template.parts(self.label)
        remark = f" ({', '.join(marks)})" if marks else ""
        return Name(folders, stem, f"{remark}.{self._muxer.extension}")
