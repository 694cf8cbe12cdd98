"""What turns packets into the bytes of a file."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from streamtag.events import Packet
from streamtag.recording.metadata import TrackMetadata


class Muxer(ABC):
    """A file is the bytes of `head`, each `add`, and `end`. It still plays if `end` is missing.

    Making one raises FormatError if the format cannot be written.
    """

    extension: str
    can_chain = False
    """Whether two such files, end to end, are a valid file."""

    def prime(self, before: Sequence[Packet]) -> bytes:
        """Start with what a decoder needs of the packets before a cut. None of it is heard."""
        return b""

    @abstractmethod
    def head(self, metadata: TrackMetadata) -> bytes:
        """The start of the file. It is written after the first packet, and rewritten after `end`.

        Its size must stay the same unless the track or its tags change.
        """

    @abstractmethod
    def add(self, packet: Packet) -> bytes:
        """Raises FormatError for a packet that the container cannot hold."""

    def end(self, metadata: TrackMetadata) -> bytes:
        return b""
