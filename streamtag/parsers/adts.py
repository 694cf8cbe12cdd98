"""ADTS frame headers, around AAC."""

from functools import lru_cache

from streamtag.parsers.frame import Format, Frame

HEADER_SIZE = 7
SIGNATURE = rb"\xff[\xf0\xf1\xf8\xf9]"
_SAMPLE_RATES = (96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000, 7350)
_PROGRAM_CONFIG = 5
_PROGRAM_CONFIG_SIZE = 40  # enough for its channel lists


def read_header(data: bytearray, at: int) -> Frame | None:
    if len(data) < at + HEADER_SIZE or data[at] != 0xFF or data[at + 1] & 0xF6 != 0xF0:
        return None
    size = (data[at + 3] & 3) << 11 | data[at + 4] << 3 | data[at + 5] >> 5
    stream = _format(data[at + 2] >> 2, (data[at + 2] & 1) << 2 | data[at + 3] >> 6)
    if stream is None or size <= HEADER_SIZE:
        return None
    return Frame(stream, size, 1024 * ((data[at + 6] & 3) + 1))


@lru_cache(maxsize=512)
def _format(profile_and_rate: int, layout: int) -> Format | None:
    profile, rate_index = divmod(profile_and_rate, 16)
    if rate_index >= len(_SAMPLE_RATES):
        return None
    audio_specific_config = ((profile + 1) << 11 | rate_index << 7 | layout << 3).to_bytes(2)
    return Format(
        "adts", "aac", _SAMPLE_RATES[rate_index], 8 if layout == 7 else layout, (audio_specific_config,)
    )


def program_channels(frame: bytes) -> int:
    """The channels of layout 0, from the program config element that opens the frame; 0 if none does."""
    start = HEADER_SIZE if frame[1] & 1 else HEADER_SIZE + 2
    left = 8 * _PROGRAM_CONFIG_SIZE
    bits = int.from_bytes(frame[start : start + _PROGRAM_CONFIG_SIZE].ljust(_PROGRAM_CONFIG_SIZE, b"\0"))

    def read(count: int) -> int:
        nonlocal left
        left -= count
        return bits >> left & (1 << count) - 1

    if read(3) != _PROGRAM_CONFIG:
        return 0
    read(10)  # instance tag, profile and rate
    elements, low_frequency = read(4) + read(4) + read(4), read(2)
    read(7)  # data and coupling elements
    for mixdown_size in (4, 4, 3):
        read(mixdown_size * read(1))
    return low_frequency + sum(2 if read(5) & 0x10 else 1 for _ in range(elements))
