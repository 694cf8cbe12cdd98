"""A `moof` box: the runs of samples in one fragment (ISO/IEC 14496-12, 8.8)."""

import struct
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import NamedTuple

from streamtag.errors import FormatError
from streamtag.parsers.mp4.track import PCM_PACKET_SIZE, Sample
from streamtag.tags.mp4.boxes import split_boxes

# The flags of `tfhd`, and those of `trun`.
_BASE, _DESCRIPTION, _DEFAULT_DURATION, _DEFAULT_SIZE, _BASE_IS_MOOF = 0x1, 0x2, 0x8, 0x10, 0x20000
_OFFSET, _FIRST_FLAGS, _DURATIONS, _SIZES, _COLUMNS = 0x1, 0x4, 0x100, 0x200, 0xF00


class SampleDefaults(NamedTuple):
    """For the samples of a track whose runs do not say."""

    duration: int = 0
    size: int = 0


@dataclass(slots=True)
class TrackRun:
    """A `trun` box, which lists samples of one track that lie side by side."""

    track: int
    offset: int
    time: int
    count: int
    durations: Sequence[int]
    """Empty if all have the default, like `sizes`."""
    sizes: Sequence[int]
    defaults: SampleDefaults
    is_absolute: bool
    """Whether the offset counts from the start of the file, of which a stream may lack parts."""

    @property
    def size(self) -> int:
        return sum(self.sizes) if self.sizes else self.count * self.defaults.size

    @property
    def duration(self) -> int:
        return sum(self.durations) if self.durations else self.count * self.defaults.duration

    def samples(self, is_pcm: bool = False) -> Iterator[Sample]:
        """Those of PCM are joined into packets, if they are all alike."""
        offset, time = self.offset, self.time
        if is_pcm and not (self.sizes or self.durations):
            duration, size = self.defaults
            most = max(1, PCM_PACKET_SIZE // size)
            for first in range(0, self.count, most):
                count = min(most, self.count - first)
                yield Sample(offset + first * size, count * size, time + first * duration, count * duration)
            return
        sizes = self.sizes or repeat(self.defaults.size, self.count)
        for size, duration in zip(sizes, self.durations or repeat(self.defaults.duration), strict=False):
            if size:
                yield Sample(offset, size, time, duration)
            offset, time = offset + size, time + duration


def read_runs(body: bytes, start: int, defaults: Mapping[int, SampleDefaults], time: int) -> list[TrackRun]:
    """Of all tracks, for a `moof` at the offset `start`. `time` serves where a track states none."""
    runs: list[TrackRun] = []
    times: dict[int, int] = {}
    offset, is_absolute = start, False
    for kind, fragment in split_boxes(body):
        if kind != b"traf":
            continue
        boxes = list(split_boxes(fragment))
        named = dict(boxes)
        flags, track, base, own = _read_header(named.get(b"tfhd", b""), defaults)
        if base is not None or flags & _BASE_IS_MOOF:  # else it follows the data of the last track
            offset, is_absolute = start if base is None else base, base is not None
        if clock := named.get(b"tfdt"):
            (times[track],) = struct.unpack_from(">4xq" if clock[0] else ">4xI", clock)
        base = offset
        for table in (part for name, part in boxes if name == b"trun"):
            shift, count, durations, sizes = _read_table(table)
            offset = offset if shift is None else base + shift
            run = TrackRun(track, offset, times.get(track, time), count, durations, sizes, own, is_absolute)
            offset, times[track] = offset + run.size, run.time + run.duration
            runs.append(run)
    return runs


def _read_header(
    body: bytes, defaults: Mapping[int, SampleDefaults]
) -> tuple[int, int, int | None, SampleDefaults]:
    flags, track = struct.unpack_from(">II", body)
    duration, size = defaults.get(track, SampleDefaults())
    base = struct.unpack_from(">Q", body, 8)[0] if flags & _BASE else None
    at = 8 + 8 * bool(flags & _BASE) + 4 * bool(flags & _DESCRIPTION)
    if flags & _DEFAULT_DURATION:
        (duration,), at = struct.unpack_from(">I", body, at), at + 4
    if flags & _DEFAULT_SIZE:
        (size,) = struct.unpack_from(">I", body, at)
    return flags, track, base, SampleDefaults(duration, size)


def _read_table(body: bytes) -> tuple[int | None, int, Sequence[int], Sequence[int]]:
    flags, count = struct.unpack_from(">II", body)
    shift = struct.unpack_from(">i", body, 8)[0] if flags & _OFFSET else None
    at, width = 8 + 4 * (flags & (_OFFSET | _FIRST_FLAGS)).bit_count(), (flags & _COLUMNS).bit_count()
    if at + 4 * width * count > len(body):
        raise FormatError("a run is cut short")
    cells = struct.unpack_from(f">{width * count}I", body, at)
    durations = cells[::width] if flags & _DURATIONS else ()
    sizes = cells[bool(flags & _DURATIONS) :: width] if flags & _SIZES else ()
    return shift, count, durations, sizes
