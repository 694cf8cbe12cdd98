"""Free-format MPEG audio as frames that stand alone: the application data units of RFC 5219."""

from streamtag.parsers.mpeg_audio import mpeg_header as mpeg
from streamtag.parsers.mpeg_audio.mpeg_header import Frame

_FARTHEST_BACK = 511
_NO_CRC = 1


def free_format_frame(data: bytes) -> Frame | None:
    frame = mpeg.read_header(bytearray(data[: mpeg.HEADER_SIZE]), 0)
    return frame if frame and frame.free_format else None


class Reservoir:
    """The audio of a layer III frame may begin in the frames before it."""

    def __init__(self) -> None:
        self._kept = b""

    def complete(self, frame: Frame, data: bytes) -> bytes:
        """The frame with all of its audio behind its side information; silent if that was never received."""
        if frame.format.codec != "mp3":
            return data
        side = mpeg.HEADER_SIZE + (0 if data[1] & _NO_CRC else 2)
        main = side + mpeg.side_information_size(frame)
        back = int.from_bytes(data[side : side + 2]) >> (7 if frame.samples == 1152 else 8)
        kept, self._kept = self._kept, (self._kept + data[main:])[-_FARTHEST_BACK:]
        if back > len(kept):
            return bytes(data[:side]).ljust(len(data), b"\0")
        return b"".join((data[:main], kept[len(kept) - back :], data[main:]))
