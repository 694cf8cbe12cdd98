"""What the benchmarks' stations play: MP3 frames, and titles on a known schedule."""

import random
from dataclasses import dataclass

BITRATES = (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320)
"""In kbit/s, in the order of MPEG-1 Layer III's bitrate index."""
ARTISTS = ("Nina Simone", "Björk", "The Beach Boys", "Кино", "Miles Davis", "Guns N' Roses", "Kraftwerk")

_SAMPLE_RATE = 44100
_SIDE_INFO = bytes(32)
_FRAMES = 49 * 48  # about a minute; the pattern of padding repeats every 49 frames


def mp3_loop(bitrate: int) -> bytes:
    """Valid frames that decode to silence. Their payload is random, as compressed audio is to a scanner."""
    noise = random.Random(0)
    frames = []
    owed = 0
    for _ in range(_FRAMES):
        size, remainder = divmod(144_000 * bitrate, _SAMPLE_RATE)
        padding, owed = divmod(owed + remainder, _SAMPLE_RATE)
        header = bytes([0xFF, 0xFB, (BITRATES.index(bitrate) + 1) << 4 | padding << 1, 0x40])
        frames.append(header + _SIDE_INFO + noise.randbytes(size + padding - len(header) - len(_SIDE_INFO)))
    return b"".join(frames)


def title(station: int, number: int) -> str:
    """Unique to the station and the number, so the text alone tells which title arrived."""
    return f"{ARTISTS[(station + number) % len(ARTISTS)]} - Song {number} of station {station}"


def station_of(text: str) -> int:
    return int(text.rpartition(" ")[2])


@dataclass(frozen=True, slots=True)
class Schedule:
    """Each station changes title every `period` seconds; the stations take turns, evenly spaced."""

    stations: int
    period: float
    epoch: float
    """On the clock of `time.monotonic`, which all processes share."""

    def start(self, station: int, number: int) -> float:
        return self.epoch + (number - station / self.stations) * self.period

    def playing(self, station: int, now: float) -> int:
        return int((now - self.start(station, 0)) // self.period)
