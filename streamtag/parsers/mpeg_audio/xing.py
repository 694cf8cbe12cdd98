"""The first frame of an MP3 file, when it holds a Xing, Info or VBRI table in place of audio."""

import re
import struct
from dataclasses import dataclass

from streamtag.events import NativeHeader
from streamtag.parsers.crc16 import crc16
from streamtag.parsers.mpeg_audio.mpeg_header import HEADER_SIZE, Frame, side_information_size

DECODER_DELAY = 529
_VBRI_AT = 36
_VBRI = struct.Struct(">6xHHIIHHHH")
_TABLE_SIZE = 100
_LAME = struct.Struct(">9sBBIHHBB3sBBHIHH")
# Before LAME 3.90 there was only the encoder's name. FFmpeg writes the tag too.
_WRITES_THE_TAG = re.compile(rb"LAME3\.(?:9[0-9]|1[0-9][0-9])|LAME[4-9]|L3\.99|Lav[cf]")
_FIXED_CRC_SPAN = 190
_VBR_METHODS = {
    1: "cbr",
    2: "abr",
    3: "vbr-rh",
    4: "vbr-mtrh",
    5: "vbr-mt",
    6: "vbr-4",
    8: "cbr-2pass",
    9: "abr-2pass",
}
_STEREO_MODES = ("mono", "stereo", "dual", "joint", "force", "auto", "intensity", "undefined")
_SOURCE_RATES = ("<=32000", "44100", "48000", ">48000")


@dataclass(frozen=True, slots=True)
class LameTag:
    """LAME's extension of the Xing frame, with the delay and padding that make a file gapless."""

    encoder: str
    revision: int
    vbr_method: str | None
    lowpass: int | None
    """In hertz."""
    peak: float | None
    track_gain: float | None
    """In decibels."""
    track_gain_origin: int
    album_gain: float | None
    album_gain_origin: int
    nspsytune: bool
    nssafejoint: bool
    nogap_next: bool
    nogap_previous: bool
    ath_type: int
    bitrate: int | None
    """The target of ABR, else the lowest; 255,000 stands for that or more."""
    delay: int
    padding: int
    noise_shaping: int
    stereo_mode: str
    unwise: bool
    source_sample_rate: str
    mp3_gain: int
    """In steps of 1.5 dB."""
    surround: int
    preset: int
    music_length: int
    music_crc: int
    tag_crc: int
    tag_crc_ok: bool
    music_crc_ok: bool | None = None
    """None unless a probe has verified it."""


@dataclass(frozen=True, slots=True)
class InfoFrame(NativeHeader):
    """A Xing, Info or VBRI frame. It comes first, describes the file, and holds no audio."""

    kind: str
    """`Xing`, `Info` (a constant bitrate) or `VBRI`."""
    frames: int | None
    size: int | None
    """Of the audio with this frame, in bytes."""
    quality: int | None
    seek_table: tuple[int, ...]
    """Xing: where each hundredth of the time starts, in 256ths of `size`. VBRI: each stretch's bytes."""
    frames_per_entry: int | None = None
    """VBRI only, like `delay`."""
    delay: int | None = None
    lame: LameTag | None = None


def played_samples(info: InfoFrame, frame: Frame) -> int | None:
    """How many a channel the file plays, without the encoder's delay and padding."""
    if not info.frames:
        return None
    return max(
        0, info.frames * frame.samples - (info.lame.delay + true_padding(info, frame) if info.lame else 0)
    )


def true_padding(info: InfoFrame, frame: Frame) -> int:
    """LAME 3.97 states more than a very short file holds. Then only the decoder's delay is taken off."""
    if not (info.lame and info.frames):
        return 0
    fits = info.lame.delay + info.lame.padding <= info.frames * frame.samples
    return info.lame.padding if fits else DECODER_DELAY


def average_bitrate(info: InfoFrame, frame: Frame) -> int | None:
    if not info.frames or not info.size or info.size <= frame.size:
        return None
    return round(8 * (info.size - frame.size) * frame.format.sample_rate / (info.frames * frame.samples))


def continues_encode(earlier: InfoFrame | None, info: InfoFrame) -> bool:
    """Whether both open parts of one encode, as FFmpeg's segment muxer writes them.

    An encoder pads the end of what it writes, so a part without padding was cut from something longer.
    """
    if not (earlier and earlier.lame and info.lame):
        return False
    if earlier.kind == info.kind == "Info" and earlier.size and earlier.frames and info.size and info.frames:
        before, now = earlier.size / (earlier.frames + 1), info.size / (info.frames + 1)
        if abs(now - before) > before / 10:  # another constant bitrate
            return False
    return earlier.lame.padding == 0 and info.lame.encoder.startswith("Lav")


def read_info_frame(data: bytes, frame: Frame) -> InfoFrame | None:
    if frame.format.codec != "mp3":
        return None
    at = HEADER_SIZE + side_information_size(frame)
    for start in (at, at + 2):  # LAME does not move it for a frame's CRC, but others do
        if data.startswith((b"Xing", b"Info"), start):
            return _xing(data, start)
    return _vbri(data) if data.startswith(b"VBRI", _VBRI_AT) else None


def _xing(data: bytes, at: int) -> InfoFrame:
    kind, flags = data[at : at + 4].decode(), int.from_bytes(data[at + 4 : at + 8])
    at += 8
    parts = []
    for bit, size in enumerate((4, 4, _TABLE_SIZE, 4)):
        size *= flags >> bit & 1
        parts.append(data[at : at + size] if at + size <= len(data) else b"")
        at += size
    frames, length, _, quality = (int.from_bytes(part) if len(part) == 4 else None for part in parts)
    return InfoFrame(kind, frames, length, quality, tuple(parts[2]), lame=_lame(data, at))


def _vbri(data: bytes) -> InfoFrame:
    start = _VBRI_AT + _VBRI.size
    delay, quality, size, frames, count, scale, width, step = _VBRI.unpack_from(
        data.ljust(start, b"\0"), _VBRI_AT
    )
    places = range(start, min(start + count * width, len(data) - width + 1), width) if 0 < width <= 4 else ()
    table = tuple(scale * int.from_bytes(data[at : at + width]) for at in places)
    return InfoFrame("VBRI", frames, size, quality, table, step, delay)


def _lame(data: bytes, at: int) -> LameTag | None:
    end = at + _LAME.size
    if end > len(data) or not data[at : at + 1].isalpha():
        return None
    (
        name,
        method,
        lowpass,
        peak,
        track,
        album,
        flags,
        kbits,
        gaps,
        misc,
        gain,
        preset,
        length,
        music_crc,
        crc,
    ) = _LAME.unpack_from(data, at)
    # FFmpeg takes the specification's 190 bytes literally, wherever the CRC's own field lies.
    crc_ok = crc == crc16(data[: end - 2]) or crc == crc16(
        (data[: end - 2] + bytes(2) + data[end:] + bytes(_FIXED_CRC_SPAN))[:_FIXED_CRC_SPAN]
    )
    if not crc_ok and not _WRITES_THE_TAG.match(name):
        return None
    delay, padding = divmod(int.from_bytes(gaps), 1 << 12)
    return LameTag(
        encoder=name.decode("latin-1").strip("\0 "),
        revision=method >> 4,
        vbr_method=_VBR_METHODS.get(method & 15),
        lowpass=100 * lowpass or None,
        peak=peak / (1 << 23) or None,
        track_gain=_gain(track),
        track_gain_origin=track >> 10 & 7,
        album_gain=_gain(album),
        album_gain_origin=album >> 10 & 7,
        nspsytune=bool(flags & 0x10),
        nssafejoint=bool(flags & 0x20),
        nogap_next=bool(flags & 0x40),
        nogap_previous=bool(flags & 0x80),
        ath_type=flags & 15,
        bitrate=1000 * kbits or None,
        delay=delay,
        padding=padding,
        noise_shaping=misc & 3,
        stereo_mode=_STEREO_MODES[misc >> 2 & 7],
        unwise=bool(misc & 0x20),
        source_sample_rate=_SOURCE_RATES[misc >> 6],
        mp3_gain=-(gain & 0x7F) if gain & 0x80 else gain,
        surround=preset >> 11 & 7,
        preset=preset & 0x7FF,
        music_length=length,
        music_crc=music_crc,
        tag_crc=crc,
        tag_crc_ok=crc_ok,
    )


def _gain(field: int) -> float | None:
    return (field & 0x1FF) / (-10 if field & 0x200 else 10) if field >> 13 else None
