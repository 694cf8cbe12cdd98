"""ADTS frame headers, around AAC."""

from functools import lru_cache

from streamtag.parsers.mp4.audio_config import AAC_RATES, opening_program_channels
from streamtag.parsers.mpeg_audio.mpeg_header import Frame, FrameFormat

HEADER_SIZE = 7
SIGNATURE = rb"\xff[\xf0\xf1\xf8\xf9]"


def read_header(data: bytearray, at: int) -> Frame | None:
    if len(data) < at + HEADER_SIZE or data[at] != 0xFF or data[at + 1] & 0xF6 != 0xF0:
        return None
    size = (data[at + 3] & 3) << 11 | data[at + 4] << 3 | data[at + 5] >> 5
    stream = _format(data[at + 2] >> 2, (data[at + 2] & 1) << 2 | data[at + 3] >> 6)
    if stream is None or size <= HEADER_SIZE:
        return None
    return Frame(stream, size, 1024 * ((data[at + 6] & 3) + 1))


@lru_cache(maxsize=512)
def _format(profile_and_rate: int, layout: int) -> FrameFormat | None:
    profile, rate_index = divmod(profile_and_rate, 16)
    if rate_index >= len(AAC_RATES):
        return None
    audio_specific_config = ((profile + 1) << 11 | rate_index << 7 | layout << 3).to_bytes(2)
    return FrameFormat(
        "adts", "aac", AAC_RATES[rate_index], 8 if layout == 7 else layout, (audio_specific_config,)
    )


def program_channels(frame: bytes) -> int:
    """The channels of layout 0, from the program config element that opens the frame; 0 if none does."""
    return opening_program_channels(frame[HEADER_SIZE if frame[1] & 1 else HEADER_SIZE + 2 :])
