"""AAC in MP4: fragments while it is written, so that it always plays, and a plain file once it has ended."""

import struct
from array import array

from streamtag.errors import FormatError
from streamtag.events import Header, Packet
from streamtag.parsers.mp4.audio_config import read_audio_config
from streamtag.parsers.mpeg_audio.adts_header import HEADER_SIZE
from streamtag.recording.metadata import Label
from streamtag.recording.muxers.base import Muxer
from streamtag.recording.muxers.m4a_boxes import box, movie, words

_FILE_TYPE = box("ftyp", b"M4A ", bytes(4), b"M4A mp42isom")
_FRAGMENT_PACKETS = 16  # the most that is lost with the process
_FRAGMENT_HEAD = 96  # with the head of its `mdat`, and without the sizes
_BASE_IS_MOOF = 0x020000
_HAS_OFFSET_AND_SIZES = 0x000201


class M4aMuxer(Muxer):
    extension = "m4a"

    def __init__(self, header: Header) -> None:
        config = read_audio_config(b"".join(header.config))
        if not (config.frame_length and config.sample_rate and header.sample_rate):
            raise FormatError("this kind of AAC cannot be recorded")
        self._header = header
        self._frame = config.frame_length * header.sample_rate // config.sample_rate
        self._held: list[bytes] = []
        self._sizes = array("I")
        self._offsets = array("Q")
        """Of each fragment's audio, from the end of the head."""
        self._head_size = self._size = self._trim_start = self._trim_end = 0
        self._ended = False

    def head(self, label: Label) -> bytes:
        """In the end one `mdat` hides the first `moov` and the fragments' boxes."""
        if self._ended:
            size = self._head_size - len(_FILE_TYPE) + self._size
            return (_FILE_TYPE + struct.pack(">I4sQ", 1, b"mdat", size)).ljust(self._head_size, b"\0")
        empty = b"".join(box(kind, bytes(8)) for kind in ("stts", "stsc", "stco")) + box("stsz", bytes(12))
        defaults = box("mvex", box("trex", words(0, 1, 1, self._frame, 0, 0)))
        head = _FILE_TYPE + movie(self._header, label, empty, 0, range(0), defaults)
        self._head_size = len(head)
        return head

    def add(self, packet: Packet) -> bytes:
        self._held.append(packet.data if self._header.container == "mp4" else _without_adts(packet.data))
        if self._trim_start == self._frame * (len(self._sizes) + len(self._held) - 1):
            self._trim_start += packet.trim_start
        self._trim_end = packet.trim_end + (0 if packet.duration else self._trim_end)
        return self._fragment() if len(self._held) == _FRAGMENT_PACKETS else b""

    def end(self, label: Label) -> bytes:
        last, self._ended = self._fragment() if self._held else b"", True
        count, chunks = len(self._sizes), len(self._offsets)
        whole, rest = divmod(count, _FRAGMENT_PACKETS)
        runs = [words(1, _FRAGMENT_PACKETS, 1)] * bool(whole) + [words(chunks, rest, 1)] * bool(rest)
        offsets = b"".join((self._head_size + offset).to_bytes(8) for offset in self._offsets)
        tables = (
            box("stts", words(0, 1, count, self._frame))
            + box("stsc", words(0, len(runs)), *runs)
            + box("stsz", words(0, 0, count, *self._sizes))
            + box("co64", words(0, chunks), offsets)
        )
        samples = count * self._frame
        played = range(self._trim_start, samples - self._trim_end)
        return last + movie(self._header, label, tables, samples, played)

    def _fragment(self) -> bytes:
        sizes = list(map(len, self._held))
        audio_at = _FRAGMENT_HEAD + 4 * len(sizes)
        track = box(
            "traf",
            box("tfhd", words(_BASE_IS_MOOF, 1)),
            box("tfdt", struct.pack(">B3xQ", 1, len(self._sizes) * self._frame)),
            box("trun", words(_HAS_OFFSET_AND_SIZES, len(sizes), audio_at, *sizes)),
        )
        self._offsets.append(self._size + audio_at)
        fragment = box("moof", box("mfhd", words(0, len(self._offsets))), track) + box("mdat", *self._held)
        self._sizes.extend(sizes)
        self._held, self._size = [], self._size + len(fragment)
        return fragment


def _without_adts(frame: bytes) -> bytes:
    if frame[HEADER_SIZE - 1] & 3:
        raise FormatError("M4A cannot hold an ADTS frame of several blocks")
    return frame[HEADER_SIZE if frame[1] & 1 else HEADER_SIZE + 2 :]
