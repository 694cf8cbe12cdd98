"""What turns packets into the bytes of a file."""

from abc import ABC, abstractmethod

from streamtag.events import Packet
from streamtag.recording.metadata import TrackMetadata


class Muxer(ABC):
    """A file is `head`, what each `add` gave, and `end`. It plays without the last.

    Making one raises FormatError if the format cannot be written.
    """

    extension: str

    @abstractmethod
    def head(self, metadata: TrackMetadata) -> bytes:
        """Asked for after the first packet, and again after `end`: only other names change its size."""

    @abstractmethod
    def add(self, packet: Packet) -> bytes:
        """Raises FormatError for a packet that the container cannot hold."""

    def end(self, metadata: TrackMetadata) -> bytes:
        return b""
