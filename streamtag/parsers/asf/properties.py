"""What an ASF header says of the file, its audio and its codecs."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from streamtag.events import NativeHeader
from streamtag.parsers.codec_names import WAVE_EXTENSIBLE
from streamtag.tags.asf.cursor import AsfCursor, guid, guid_text, remembered
from streamtag.tags.asf.tag import TICKS_A_SECOND

_AUDIO_MEDIA = guid("F8699E40-5B4D-11CF-A8FD-00805F5C442B")
_EXTENSIBLE_SIZE = 22
_VORBIS_IDENTIFICATION_SIZE = 30


@dataclass(frozen=True, slots=True)
class AsfFile:
    """The File Properties object."""

    file_id: str
    size: int
    created: int
    """In units of 100 ns since 1601. The durations are in those units too."""
    packets: int
    play_duration: int
    send_duration: int
    preroll: int
    """In milliseconds."""
    broadcast: bool
    """If so, the sizes and durations mean nothing."""
    seekable: bool
    min_packet_size: int
    max_packet_size: int
    max_bitrate: int

    @property
    def duration(self) -> float | None:
        ticks = self.play_duration - self.preroll * TICKS_A_SECOND // 1000
        return ticks / TICKS_A_SECOND if ticks > 0 and not self.broadcast else None


@dataclass(frozen=True, slots=True)
class AsfStream:
    """An audio stream. From `format_tag` on, it is the format chunk of WAV."""

    number: int
    encrypted: bool
    time_offset: int
    format_tag: int
    channels: int
    sample_rate: int
    byte_rate: int
    block_align: int
    bits_per_sample: int
    extension: bytes = field(repr=False)
    error_correction: bytes = field(default=b"", repr=False)
    """Not part of the format chunk: how the audio is spread over packets."""


@dataclass(frozen=True, slots=True)
class AsfCodec:
    """An entry of the Codec List object."""

    kind: int
    """1 is video, 2 audio."""
    name: str
    description: str
    data: bytes


@dataclass(frozen=True, slots=True)
class AsfHeader(NativeHeader):
    file: AsfFile | None
    streams: tuple[AsfStream, ...]
    """The `Header` is that of the first."""
    codecs: tuple[AsfCodec, ...]


def read_file_properties(body: bytes) -> AsfFile:
    cursor = AsfCursor(body)
    file_id, size, created, packets, play, send, preroll, flags = cursor.unpack("<16s6QI")
    return AsfFile(
        guid_text(file_id), size, created, packets, play, send, preroll, bool(flags & 1), bool(flags & 2),
        *cursor.unpack("<3I"),
    )  # fmt: skip


@remembered
def read_stream_properties(body: bytes) -> Iterator[AsfStream]:
    """Nothing unless it is audio."""
    cursor = AsfCursor(body)
    media, time_offset, size, correction_size, flags = cursor.unpack("<16s16xQIIH4x")
    if media != _AUDIO_MEDIA:
        return
    tag, channels, rate, byte_rate, block, bits = cursor.unpack("<HHIIHH")
    extension = body[72 : 54 + size][: int.from_bytes(body[70:72], "little")]
    yield AsfStream(
        flags & 0x7F, bool(flags >> 15), time_offset, tag, channels, rate, byte_rate, block, bits, extension,
        body[54 + size :][:correction_size],
    )  # fmt: skip


def decoder_config(stream: AsfStream, codec: str) -> tuple[bytes, ...]:
    data = stream.extension
    if stream.format_tag == WAVE_EXTENSIBLE and not codec.startswith("pcm_"):
        data = data[_EXTENSIBLE_SIZE:]
    if codec == "vorbis" and 0 <= (first := data.find(b"\1vorbis")) < (setup := data.rfind(b"\5vorbis")):
        return data[first : first + _VORBIS_IDENTIFICATION_SIZE], data[setup:]
    return (data,) if data else ()


def embedded_stream(body: bytes) -> bytes:
    """The stream properties that may end an extended stream properties object, without their header."""
    cursor = AsfCursor(body)
    names, extensions = cursor.unpack("<60xHH")
    for _ in range(names):
        cursor.take(cursor.unpack("<2xH")[0])
    for _ in range(extensions):
        cursor.take(cursor.unpack("<18xI")[0])
    return cursor.rest()[24:]


@remembered
def read_codecs(body: bytes) -> Iterator[AsfCodec]:
    cursor = AsfCursor(body)
    for _ in range(cursor.unpack("<16xI")[0]):
        kind = cursor.number(2)
        name, description = cursor.text(2 * cursor.number(2)), cursor.text(2 * cursor.number(2))
        yield AsfCodec(kind, name, description, cursor.take(cursor.number(2)))


@remembered
def read_languages(body: bytes) -> Iterator[str]:
    cursor = AsfCursor(body)
    for _ in range(cursor.number(2)):
        yield cursor.text(cursor.number(1))
