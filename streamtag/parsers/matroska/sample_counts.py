"""How many samples a channel a frame decodes to, from its own header. None where that does not say."""

from streamtag.parsers.ac3 import AC3_CHANNELS, AC3_KILOBITS, AC3_RATES
from streamtag.parsers.mpeg_audio import mpeg_header

_AC3_SYNC, _DTS_SYNC = b"\x0b\x77", b"\x7f\xfe\x80\x01"
_LAST_AC3_VERSION = 10  # later ones are E-AC-3
_DTS_RATES = {1: 8000, 2: 16000, 3: 32000, 6: 11025, 7: 22050, 8: 44100, 11: 12000, 12: 24000, 13: 48000}


def mpeg_samples(frame: bytes) -> int | None:
    """Audio that was copied from AVI can have several frames in one, or parts of frames."""
    data, at, samples = bytearray(frame), 0, 0
    while header := mpeg_header.read_header(data, at):
        samples += header.samples
        at = len(data) if header.free_format else at + header.size
    return samples if at == len(data) else None


def ac3_samples(frame: bytes) -> int | None:
    """ATSC A/52, and its annex E. Only the first independent substream takes time."""
    at = samples = 0
    while frame.startswith(_AC3_SYNC, at) and at + 6 <= len(frame):
        rate_code, size_code = divmod(frame[at + 4], 64)
        if frame[at + 5] >> 3 > _LAST_AC3_VERSION:
            if frame[at + 2] >> 3 in (0, 16):
                samples += 256 * (6 if rate_code == 3 else (1, 2, 3, 6)[size_code >> 4])
            at += 2 * ((frame[at + 2] & 7) << 8 | frame[at + 3]) + 2
        elif rate_code < 3 and size_code // 2 < len(AC3_KILOBITS):
            samples += 1536
            words = AC3_KILOBITS[size_code // 2] * 96000 // AC3_RATES[rate_code]
            at += 2 * (words + (size_code & 1 if rate_code == 1 else 0))
        else:
            break
    return samples if at == len(frame) else None


def ac3_format(frame: bytes) -> tuple[int, int] | None:
    """The sample rate and channels of plain AC-3."""
    if not frame.startswith(_AC3_SYNC) or len(frame) < 8 or frame[4] >> 6 == 3 or frame[5] >> 3 > 8:
        return None
    mode = frame[6] >> 5
    mix_levels = (mode in (3, 5, 7)) + (mode >= 4) + (mode == 2)
    return AC3_RATES[frame[4] >> 6], AC3_CHANNELS[mode] + (frame[6] >> 4 - 2 * mix_levels & 1)


def dts_samples(sample_rate: int, frame: bytes) -> int | None:
    """By the core, whose rate can be below that of the extensions."""
    at = samples = 0
    while frame.startswith(_DTS_SYNC, at) and at + 9 <= len(frame):
        fields = int.from_bytes(frame[at + 4 : at + 9])
        if not (core_rate := _DTS_RATES.get(fields >> 2 & 15)):
            return None
        samples += 32 * ((fields >> 26 & 127) + 1) * sample_rate // core_rate
        at += max(96, (fields >> 12 & 0x3FFF) + 1)
    return samples or None


def mlp_samples(sample_rate: int, frame: bytes) -> int | None:
    """MLP and TrueHD have 40 samples in an access unit at 44.1 or 48 kHz, and more in proportion."""
    at = units = 0
    while (size := 2 * (int.from_bytes(frame[at : at + 2]) & 0xFFF)) >= 4:
        at, units = at + size, units + 1
    return units * 40 * max(1, sample_rate // 44100) if at == len(frame) else None


def alac_samples(frame_length: int, frame: bytes) -> int:
    """Only a frame of another length states it."""
    fields = int.from_bytes(frame[:7].ljust(7, b"\0"))
    return min(frame_length, fields >> 1 & 0xFFFFFFFF) if fields >> 36 & 1 else frame_length
