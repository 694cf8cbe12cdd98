"""From what PyAV says of a container and its audio stream to our `Header`, tag and packet durations."""

import re
import struct
from contextlib import suppress
from typing import TypeAlias

import av
from av.container import InputContainer

from streamtag.events import Chapter
from streamtag.parsers.ffmpeg.job import Job
from streamtag.parsers.output import Output
from streamtag.tags.text import decode_undeclared

AvPacket: TypeAlias = "av.Packet[av.stream.Stream]"

METADATA_ENCODING = "latin-1"  # which keeps the bytes, since most of these containers declare no charset
_FIELD_NAMES = {
    "author": "artist", "track": "tracknumber", "disc": "discnumber", "encoded_by": "encodedby",
    "publisher": "organization", "year": "date", "software": "encoder",
}  # fmt: skip
# FLV's and RealMedia's notes for players, and SPHERE's description of its samples.
_NOT_A_TAG = re.compile(
    r"has[A-Z]|can[A-Z]|last(?:key|time)|(?:audio|video|data)(?:size|delay)|sample_|ASMRule"
)
_AVI_AUDIO_FORMAT = re.compile(rb"strh.{4}auds.{40,80}?strf.{16}(.{4})", re.DOTALL)
_BITS_BY_SAMPLE_FORMAT = {"u8p": 8, "s16p": 16, "s32p": 24}
# Those whose packets FFmpeg measures exactly. The others are decoded to count their samples.
_MEASURED = re.compile(r"e?ac3|dts|aac.*|mp[123]|amr_.b|truehd|mlp|wavpack|ape|tta|tak|ds[dt].*|flac|opus")


def is_described(stream: av.AudioStream) -> bool:
    context = stream.codec_context
    return bool(context and context.sample_rate > 0 and context.layout.nb_channels)


def add_header(job: Job, stream: av.AudioStream, opening: bytes, first_packet_size: int) -> None:
    """PyAV does not show the block size or the sample size, so they are found in other ways."""
    context = stream.codec_context
    codec, config = _codec_name(context.codec), context.extradata
    block_align, bits = first_packet_size, None
    if job.demuxer.name == "avi" and (match := _AVI_AUDIO_FORMAT.search(opening)):
        block_align, bits = struct.unpack("<HH", match[1])
    elif codec in ("ape", "tak"):
        bits = _BITS_BY_SAMPLE_FORMAT.get(context.format.name) if context.format else None
    elif codec.startswith("adpcm_g726"):
        bits = (context.bit_rate or 0) // context.sample_rate
    has_blocks = not (_MEASURED.fullmatch(codec) or codec.startswith("pcm_"))
    job.out.header(
        job.demuxer.container,
        codec,
        context.sample_rate,
        context.layout.nb_channels,
        bitrate=context.bit_rate or None,
        config=() if not config else _vorbis_config(config) if codec == "vorbis" else (config,),
        duration=job.duration if job.demuxer.states_duration else None,
        block_align=(has_blocks and block_align) or None,
        bits_per_sample=bits or None,
    )


def _codec_name(codec: av.Codec) -> str:
    """An older PyAV has only the decoder's name, which is mostly the same."""
    return getattr(codec, "canonical_name", None) or codec.name.removesuffix("float")


def _vorbis_config(laced: bytes) -> tuple[bytes, ...]:
    start, setup = laced.find(b"\x01vorbis"), laced.rfind(b"\x05vorbis")
    return (laced[start : start + 30], laced[setup:]) if 0 <= start < setup else ()


def add_tag(job: Job, container: InputContainer, stream: av.AudioStream) -> None:
    out = job.out
    fields = {
        _FIELD_NAMES.get(name.lower(), _text(name, out)): _text(value, out).strip()
        for name, value in [*stream.metadata.items(), *container.metadata.items()][: out.limits.tag_entries]
        if value.strip() and not _NOT_A_TAG.match(name)
    }
    chapters = [
        Chapter(
            _text(each["metadata"].get("title", ""), out) or None,
            float(each["start"] * each["time_base"]),
            float(each["end"] * each["time_base"]) if each["end"] > each["start"] else None,
        )
        for each in getattr(container, "chapters", list)()[: out.limits.chapters]  # an older PyAV has none
        if each["time_base"]
    ]
    if fields or chapters:
        out.tag(job.demuxer.container, fields, chapters=chapters)


def _text(value: str, out: Output) -> str:
    data = value.encode(METADATA_ENCODING)
    return decode_undeclared(data, out.encoding)[0]


class SampleCounter:
    """How long each packet plays. A container's own clock may be too coarse: FLV's counts milliseconds."""

    def __init__(self, stream: av.AudioStream) -> None:
        context = self._context = stream.codec_context
        context.thread_count = 1
        self._rate, self._frame_size = context.sample_rate, context.frame_size
        self._tick = float((stream.time_base or 0) * self._rate)
        """In samples."""
        self._is_measured = bool(_MEASURED.fullmatch(_codec_name(context.codec)))

    def seconds(self, packet: AvPacket) -> float:
        stated = max(0, packet.duration or 0) * self._tick
        if self._is_measured and stated:
            if self._tick <= 1:
                return round(stated) / self._rate
            if abs(stated - self._frame_size) < self._tick:
                return self._frame_size / self._rate
        with suppress(av.FFmpegError):
            return self._decode(packet)
        return stated / self._rate

    def flush(self) -> float:
        """What the decoder still holds."""
        with suppress(av.FFmpegError):
            return self._decode(None) if self._context.is_open else 0.0
        return 0.0

    def _decode(self, packet: "AvPacket | None") -> float:
        frames = self._context.decode(packet)
        return sum(frame.samples / (frame.sample_rate or self._rate) for frame in frames)
