"""A look at a track's first samples before its `Header` is emitted, for what only they can show."""

from contextlib import suppress
from itertools import chain, islice

from streamtag.parsers.mp4.boxes import UNREADABLE
from streamtag.parsers.mp4.mdat_buffer import MdatBuffer
from streamtag.parsers.mp4.moof import read_runs
from streamtag.parsers.mp4.movie import Movie
from streamtag.parsers.mp4.sample_entry import SampleEntry
from streamtag.parsers.mp4.sbr import SAMPLED_FRAMES, has_sbr, may_have_sbr
from streamtag.parsers.mp4.track import Mp4Track, Sample
from streamtag.parsers.mpeg_audio import mpeg_header
from streamtag.parsers.reader import Parse, Reader
from streamtag.tags.mp4.boxes import BOX_HEADER

_FARTHEST = 4 << 20  # ahead of the reader
_LARGEST_SAMPLE = 2048  # of AAC in two channels; of other codecs the start will do
_MOST_BOXES = 8  # before the first fragment
_DTS_SYNC = b"\x7f\xfe\x80\x01"
_DTS_CHANNELS = (1, 2, 2, 2, 2, 3, 3, 4, 4, 5)  # by the core's layout, without the bass


def needs_samples(entry: SampleEntry) -> bool:
    """Whether its rate or channels may be placeholders, with no configuration to correct them."""
    if config := entry.audio_config:
        return may_have_sbr(config) and entry.sample_rate == config.sample_rate
    return entry.descriptor is not None and entry.codec in ("mp3", "dts") and not entry.encrypted


def correct_entry(entry: SampleEntry, samples: list[bytes]) -> None:
    first = samples[0] if samples else b""
    if entry.audio_config:
        if has_sbr(samples):  # decoders make stereo of one channel too, since PS may come
            entry.sample_rate, entry.channels = 2 * entry.sample_rate, 2
    elif frame := mpeg_header.read_header(bytearray(first), 0):
        entry.sample_rate, entry.channels = frame.format.sample_rate, frame.format.channels
    elif first.startswith(_DTS_SYNC) and entry.channels == 2 and len(first) > 10:
        layout = int.from_bytes(first[7:9]) >> 6 & 63
        if layout < len(_DTS_CHANNELS):
            entry.channels = _DTS_CHANNELS[layout] + bool(first[10] & 6)


def peek_samples(
    reader: Reader, movie: Movie, track: Mp4Track, origin: int, kept: MdatBuffer
) -> Parse[list[bytes]]:
    """As many as are near. The reader is at the end of the movie, and is left there."""
    samples: list[Sample] = []
    with suppress(*UNREADABLE):
        samples = list(islice(track.samples(origin), SAMPLED_FRAMES))
        if movie.fragmented and not samples:
            samples = yield from _first_fragment(reader, movie, track)
    here, found = reader.offset, []
    for offset, size, _, _ in samples:
        if offset > here + _FARTHEST:
            break
        size = min(size, _LARGEST_SAMPLE)
        if reader.size is not None:
            reader.seek(offset)
            data = yield from reader.peek(size)
        elif offset < here:
            data = yield from kept.read(offset, size)
        else:
            data = yield from reader.peek(size, offset - here)
        if len(data) < size:
            break
        found.append(data)
    if reader.size is not None:
        reader.seek(here)
    return found


def _first_fragment(reader: Reader, movie: Movie, track: Mp4Track) -> Parse[list[Sample]]:
    at = 0
    for _ in range(_MOST_BOXES):
        size, kind = BOX_HEADER.unpack((yield from reader.peek(8, at)))
        if size < 8 or at + size > _FARTHEST:
            break
        if kind == b"moof":
            body = yield from reader.peek(size - 8, at + 8)
            runs = read_runs(body, reader.offset + at, movie.defaults, 0)
            samples = chain.from_iterable(run.samples() for run in runs if run.track == track.id and run.size)
            return list(islice(samples, SAMPLED_FRAMES))
        at += size
    return []
