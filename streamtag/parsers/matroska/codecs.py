"""From a track's CodecID and CodecPrivate to what a decoder needs, and to a way of counting samples."""

import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from streamtag.errors import FormatError, LimitError
from streamtag.limits import Limits
from streamtag.parsers.codec_names import PcmKind, apple_codec, pcm_codec, wave_codec, wave_coding
from streamtag.parsers.flac.blocks import STREAM_INFO_SIZE, read_stream_info
from streamtag.parsers.flac.frame_header import FRAME_SYNCS, frame_samples
from streamtag.parsers.matroska import sample_counts
from streamtag.parsers.matroska.blocks import unlace_headers
from streamtag.parsers.matroska.compression import CODEC_PRIVATE, encodings_of, restore
from streamtag.parsers.matroska.real_audio import CODEC_DATA_AT, SIPR_MODES, Deinterleaver
from streamtag.parsers.matroska.tracks import MatroskaTrack
from streamtag.parsers.mp4.audio_config import AAC_RATES, read_audio_config
from streamtag.parsers.mp4.sbr import SAMPLED_FRAMES, has_sbr, may_have_sbr
from streamtag.parsers.mpeg_audio import adts_header, mpeg_header
from streamtag.parsers.opus import opus_samples
from streamtag.parsers.output import Output
from streamtag.vorbis import headers as vorbis

# By the start of the CodecID.
_NAMES = {
    "A_AAC": "aac", "A_AC3": "ac3", "A_ALAC": "alac", "A_ATRAC/AT1": "atrac1", "A_DTS": "dts",
    "A_EAC3": "eac3", "A_FLAC": "flac", "A_MLP": "mlp", "A_MPEG/L1": "mp1", "A_MPEG/L2": "mp2",
    "A_MPEG/L3": "mp3", "A_OPUS": "opus", "A_QUICKTIME/QDM2": "qdm2", "A_QUICKTIME/QDMC": "qdmc",
    "A_REAL/14_4": "ra_144", "A_REAL/28_8": "ra_288", "A_REAL/ATRC": "atrac3", "A_REAL/COOK": "cook",
    "A_REAL/SIPR": "sipr", "A_SPEEX": "speex", "A_TRUEHD": "truehd", "A_TTA1": "tta", "A_VORBIS": "vorbis",
    "A_WAVPACK4": "wavpack",
}  # fmt: skip
_AAC_OBJECT_TYPES = {"MAIN": 1, "LC": 2, "SSR": 3, "LTP": 4}
_WAVE_FORMAT = struct.Struct("<HHIIHH")
_WAVE_EXTENSION = 22
_WAVPACK_HEADER = struct.Struct("<4sI2s10x4s8s")
_WAVPACK_ONLY_BLOCK = 0x1800
_HIGHEST_RATE, _MOST_CHANNELS = (1 << 31) - 1, 0xFFFF


def uncounted(frame: bytes) -> None:
    """The length of such a frame comes from timestamps."""


@dataclass(slots=True)
class Codec:
    """What the track says about its frames, corrected by the codec's own headers."""

    name: str
    sample_rate: int
    channels: int
    bits_per_sample: int
    delay: int = 0
    """Samples at the start that only warm the decoder up."""
    frame_seconds: float = 0.0
    """The usual length of a frame, where it cannot be counted."""
    bitrate: int = 0
    block_align: int = 0
    config: tuple[bytes, ...] = ()
    count: Callable[[bytes], int | None] = uncounted
    """The samples in each next packet."""
    repack: Callable[[list[bytes]], list[bytes]] | None = None
    """Turns a block's frames into packets, where they differ."""
    deinterleaver: Deinterleaver | None = None
    may_hide_sbr: bool = False
    """Whether this may be HE-AAC that only its frames announce."""

    def count_blocks(self, size: int, samples: int) -> None:
        """Every `size` bytes hold as many samples."""
        if size and samples:
            self.count = lambda frame: len(frame) // size * samples

    def read_first_frames(self, frames: Sequence[bytes]) -> None:
        """Frames that describe themselves know better than the track does."""
        frame = frames[0]
        if self.may_hide_sbr and has_sbr(frames[:SAMPLED_FRAMES]):
            samples = 2 * (self.count(frame) or 0)
            self.sample_rate, self.channels, self.delay = 2 * self.sample_rate, 2, 2 * self.delay
            self.count = lambda _: samples
        if self.name in ("mp1", "mp2", "mp3") and (header := mpeg_header.read_header(bytearray(frame), 0)):
            _, self.name, self.sample_rate, self.channels, _ = header.format
        elif self.name == "ac3" and (stated := sample_counts.ac3_format(frame)):
            self.sample_rate, self.channels = stated
        elif self.name == "aac" and (header := adts_header.read_header(bytearray(frame), 0)):
            self.config = () if header.size == len(frame) else self.config  # which marks them as ADTS


def read_codec(track: MatroskaTrack, duration: float | None, out: Output, offset: int) -> Codec:
    """`duration` is the one that the segment states, and `offset` is where its tracks are."""
    id = track.codec_id
    name = next((name for start, name in _NAMES.items() if id.startswith(start)), None)
    rate = round(min(track.output_sampling_frequency or track.sampling_frequency, _HIGHEST_RATE)) or 1
    codec = Codec(
        name or ascii(id)[1:-1][:64], rate, min(track.channels, _MOST_CHANNELS), min(track.bit_depth, 64)
    )
    codec.frame_seconds = track.default_duration / 1e9
    codec.delay = round(track.codec_delay * rate / 1e9)
    try:
        encodings = encodings_of(track, CODEC_PRIVATE)
        (private,) = restore([track.codec_private], encodings, out.limits.header_bytes)
        _configure(codec, track, private, duration or 0, out.limits)
    except (FormatError, struct.error, IndexError):
        message = f"the decoder configuration of the {codec.name} track cannot be read"
        out.problem("damaged", message, offset, code="matroska.bad_codec_private")
    except LimitError as error:
        message = f"the decoder configuration of the {codec.name} track is over a limit: {error}"
        out.problem("limit", message, offset, code="matroska.codec_private_too_large")
    codec.sample_rate = codec.sample_rate or rate
    return codec


def _configure(codec: Codec, track: MatroskaTrack, private: bytes, duration: float, limits: Limits) -> None:
    id = track.codec_id
    if id.startswith("A_PCM/"):
        bits = codec.bits_per_sample or (32 if "FLOAT" in id else 16)
        kind: PcmKind = "f" if "FLOAT" in id else "u" if bits <= 8 else "s"
        codec.name = pcm_codec(kind, bits, little_endian="BIG" not in id)
    elif id == "A_MS/ACM":
        private = _wave_format(codec, private)
    elif id == "A_QUICKTIME":  # a sample description, with or without its size
        code = private[4:8] if private[0] == 0 else private[:4]
        codec.name = apple_codec(code.decode("latin-1"), codec.bits_per_sample)
    elif id.startswith("A_REAL/"):
        _real_audio(codec, private)
        return
    match codec.name:
        case "opus":
            _opus(codec, private)
        case "vorbis":
            _vorbis(codec, private, limits)
        case "aac":
            _aac(codec, private or _made_audio_config(track))
        case "flac":
            _flac(codec, private)
        case "alac":
            _alac(codec, private)
        case "tta":
            _tta(codec, private, duration)
        case "wavpack":
            codec.repack = partial(_wavpack_blocks, private[:2] if private[1:] else b"\x10\x04")
            codec.count = lambda block: min(int.from_bytes(block[20:24], "little"), 1 << 20)
        case "speex" if id != "A_MS/ACM":
            codec.config = (unlace_headers(private)[0],)
            frame_size, frames = struct.unpack_from("<56xH6xB", codec.config[0])
            codec.count = lambda _: frame_size * (frames or 1)
        case "mp1" | "mp2" | "mp3":
            codec.count = sample_counts.mpeg_samples
        case "ac3" | "eac3":
            codec.count = sample_counts.ac3_samples
        case "dts":
            codec.count = partial(sample_counts.dts_samples, codec.sample_rate)
        case "mlp" | "truehd":
            codec.count = partial(sample_counts.mlp_samples, codec.sample_rate)
        case "atrac1":
            codec.block_align = 212 * codec.channels
            codec.count_blocks(codec.block_align, 512)
        case name if name.startswith("pcm_"):
            size = codec.channels * (int("".join(filter(str.isdigit, name)) or 8) // 8)
            codec.bitrate = 8 * size * codec.sample_rate
            codec.count_blocks(size, 1)
        case name:
            codec.config = (private,) if private else ()
            if name in ("adpcm_ms", "adpcm_ima_wav", "gsm_ms"):
                codec.count_blocks(codec.block_align, int.from_bytes(private[:2], "little"))


def _wave_format(codec: Codec, private: bytes) -> bytes:
    """Reads a WAVEFORMATEX, and returns the codec's own data after it."""
    tag, channels, rate, byte_rate, codec.block_align, bits = _WAVE_FORMAT.unpack_from(private)
    extra = private[_WAVE_FORMAT.size + 2 :]
    coding = wave_coding(tag, extra)
    codec.name, codec.bitrate, codec.bits_per_sample = wave_codec(coding, bits), 8 * byte_rate, bits
    codec.sample_rate, codec.channels = rate or codec.sample_rate, channels or codec.channels
    return extra if coding == tag else extra[_WAVE_EXTENSION:]


def _real_audio(codec: Codec, private: bytes) -> None:
    samples = 160
    if codec.name == "ra_144":
        codec.sample_rate, codec.channels, codec.block_align = 8000, 1, 20
    elif codec.name in _NAMES.values():
        codec.deinterleaver = rows = Deinterleaver(codec.name, private)
        codec.repack, codec.block_align = rows.add, rows.packet_size
        if codec.name == "sipr":
            _, samples, codec.bitrate = SIPR_MODES[rows.flavour]
        elif codec.name != "ra_288":
            codec.config = (data := private[CODEC_DATA_AT:],)
            samples = int.from_bytes(data[4:6]) // min(codec.channels, 2) if codec.name == "cook" else 1024
    codec.count_blocks(codec.block_align, samples)


def _opus(codec: Codec, head: bytes) -> None:
    delay = round(codec.delay * 48000 / codec.sample_rate)
    codec.count, codec.sample_rate = opus_samples, 48000
    if not head.startswith(b"OpusHead") and codec.channels <= 2:  # early WebM muxers left it out
        head = b"OpusHead\1" + struct.pack("<BHI3x", codec.channels, 0, 48000)
    channels, pre_skip = struct.unpack_from("<9xBH7x", head)
    codec.channels, codec.delay = channels or codec.channels, pre_skip or min(delay, 0xFFFF)
    codec.config = (head[:10] + codec.delay.to_bytes(2, "little") + head[12:],)


def _vorbis(codec: Codec, private: bytes, limits: Limits) -> None:
    codec.delay = 0  # FFmpeg states the length of the first packet, which decodes to nothing anyway
    packets = unlace_headers(private)
    found = vorbis.read_identification(packets[0])
    codec.sample_rate, codec.channels, codec.bitrate = found.sample_rate, found.channels, found.bitrate or 0
    counter = vorbis.SampleCounter(found, packets[2], limits)
    codec.config = packets[0], packets[2]
    codec.count = lambda packet: counter.count((packet,))[0]


def _made_audio_config(track: MatroskaTrack) -> bytes:
    """Old files name the profile in the CodecID, as in A_AAC/MPEG4/LC/SBR, and have no CodecPrivate."""

    def index(rate: float) -> int:
        return min(range(len(AAC_RATES)), key=lambda index: abs(AAC_RATES[index] - rate))

    words, rate = track.codec_id.split("/"), track.sampling_frequency
    object_type = next((_AAC_OBJECT_TYPES[word] for word in words if word in _AAC_OBJECT_TYPES), 2)
    config = (object_type << 11 | index(rate) << 7 | min(track.channels, 7) << 3).to_bytes(2)
    if "SBR" in words:
        config += b"\x56\xe5" + bytes([0x80 | index(track.output_sampling_frequency or 2 * rate) << 3])
    return config


def _aac(codec: Codec, private: bytes) -> None:
    codec.config = (private,)
    audio = read_audio_config(private)
    core_rate = audio.sample_rate or codec.sample_rate
    # Where the configuration does not signal SBR, the track may show it by twice the core's rate.
    if not (audio.sbr is None and codec.sample_rate == 2 * core_rate):
        codec.sample_rate = audio.extension_sample_rate or core_rate
    # Only the audio can show PS, so FFmpeg's decoder makes stereo of mono SBR unless PS is ruled out.
    may_have_ps = audio.channels == 1 and codec.sample_rate > core_rate and audio.ps is not False
    codec.channels = 2 if may_have_ps else audio.channels or codec.channels
    codec.may_hide_sbr = may_have_sbr(audio) and codec.sample_rate == core_rate
    if audio.frame_length:
        samples = audio.frame_length * codec.sample_rate // core_rate
        codec.count = lambda _: samples


def _flac(codec: Codec, private: bytes) -> None:
    block = private[8 if private.startswith(b"fLaC") else 0 :][:STREAM_INFO_SIZE]
    info = read_stream_info(block)
    codec.sample_rate, codec.channels, codec.config = info.sample_rate, info.channels, (block,)
    codec.count = lambda frame: frame_samples(frame) if frame.startswith(FRAME_SYNCS) else None


def _alac(codec: Codec, private: bytes) -> None:
    """CodecPrivate is the body of MP4's box, though some muxers store the whole box."""
    at = private.rfind(b"alac")
    cookie = private[at + 8 :] if at >= 0 else private
    frame_length, codec.channels, codec.bitrate, codec.sample_rate = struct.unpack_from(">I5xB6xII", cookie)
    codec.config = (struct.pack(">I4s4x", 12 + len(cookie), b"alac") + cookie,)
    codec.count = partial(sample_counts.alac_samples, min(frame_length, 1 << 20))


def _tta(codec: Codec, private: bytes, duration: float) -> None:
    """The decoder needs the header of a TTA file, whose count of samples gives the last frame's length."""
    if not private.startswith(b"TTA1"):
        samples = round(duration * codec.sample_rate) & 0xFFFFFFFF
        fields = codec.channels, codec.bits_per_sample, codec.sample_rate, samples
        private = struct.pack("<4sHHHII4x", b"TTA1", 1, *fields)
    codec.config = (private,)
    codec.frame_seconds = 256 * codec.sample_rate // 245 / codec.sample_rate


def _wavpack_blocks(version: bytes, frames: list[bytes]) -> list[bytes]:
    """Matroska strips the headers of WavPack's blocks down to the samples, flags, CRC and any size."""
    packets = []
    for frame in frames:
        at, parts = 4, list[bytes]()
        while at + 8 <= len(frame) and len(parts) < 2 * 4096:  # a block holds one channel or two
            flags_and_crc, at = frame[at : at + 8], at + 8
            size = len(frame) - at
            if ~int.from_bytes(flags_and_crc[:4], "little") & _WAVPACK_ONLY_BLOCK:
                size, at = int.from_bytes(frame[at : at + 4], "little"), at + 4
            if at + size > len(frame):
                raise FormatError("its WavPack blocks do not fit its size")
            header = _WAVPACK_HEADER.pack(b"wvpk", size + 24, version, frame[:4], flags_and_crc)
            parts += header, frame[at : at + size]
            at += size
        packets.append(b"".join(parts))
    return packets
