"""What a Musepack stream says of its music: replay gain and chapters."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

from streamtag.events import Chapter, Fields, NativeTag, TagFound
from streamtag.tags.ape import DESCRIPTOR_SIZE, PREAMBLE, Descriptor, read_ape
from streamtag.tags.common import TagContext

_REFERENCE_LOUDNESS = 64.82
FULL_SCALE = 32768


@dataclass(frozen=True, slots=True)
class MusepackGain(NativeTag):
    """Gains to apply, in dB, and peaks, where full scale is 1. None where it was not measured."""

    track_gain: float | None
    track_peak: float | None
    album_gain: float | None
    album_peak: float | None


@dataclass(frozen=True, slots=True)
class MusepackChapter:
    sample: int
    """From the start of a file; between audio packets, from the place where it stands."""
    gain: float | None
    peak: float | None
    tag: TagFound | None
    """Its APE items."""


@dataclass(frozen=True, slots=True)
class MusepackChapters(NativeTag):
    """A run of CT packets."""

    chapters: tuple[MusepackChapter, ...]


def gain_of(loudness: int) -> float | None:
    """SV8 stores how loud the music is, in 256ths of a dB."""
    return _REFERENCE_LOUDNESS - loudness / 256 if loudness else None


def peak_of(level: int) -> float | None:
    return 10 ** (level / 256 / 20) / FULL_SCALE if level else None


def gain_tag(gain: MusepackGain, context: TagContext) -> TagFound | None:
    values = {
        "replaygain_track_gain": (gain.track_gain, "{:+.2f} dB"),
        "replaygain_track_peak": (gain.track_peak, "{:.6f}"),
        "replaygain_album_gain": (gain.album_gain, "{:+.2f} dB"),
        "replaygain_album_peak": (gain.album_peak, "{:.6f}"),
    }
    fields = {name: (form.format(value),) for name, (value, form) in values.items() if value is not None}
    return (
        TagFound("musepack", fields, (), (), gain, context.position, source=context.source)
        if fields
        else None
    )


def read_chapter(sample: int, data: bytes, context: TagContext) -> MusepackChapter:
    """`data` follows the sample offset: a gain, a peak, and perhaps an APEv2 tag with no preamble."""
    gain, peak, rest = gain_of(int.from_bytes(data[:2])), peak_of(int.from_bytes(data[2:4])), data[4:]
    size = DESCRIPTOR_SIZE - len(PREAMBLE)
    if len(rest) < size:
        return MusepackChapter(sample, gain, peak, None)
    descriptor = Descriptor.read(PREAMBLE + rest[:size])
    if descriptor.is_header:  # mpcchap's size leaves out the items' own headers, so it is not used
        items = rest[size:]
        items = items[:-size] if items[-size:][:12] == rest[:12] else items
    else:
        descriptor, items = Descriptor.read(PREAMBLE + rest[-size:]), rest[:-size]
    return MusepackChapter(sample, gain, peak, read_ape(descriptor, items, context))


def chapters_tag(
    found: Sequence[MusepackChapter], sample_rate: int, context: TagContext, *, live_at: float | None = None
) -> TagFound:
    """`live_at`: they stand between audio packets, so many seconds in, and say what plays from there on."""
    starts = [(live_at or 0.0) + chapter.sample / sample_rate for chapter in found]
    chapters = tuple(
        Chapter(chapter.tag.fields.get("title", (None,))[0] if chapter.tag else None, start, end)
        for chapter, start, end in zip_longest(found, starts, starts[1:])
    )
    playing = None if live_at is None else found[0].tag
    fields: Fields = playing.fields if playing else {}
    pictures, native = playing.pictures if playing else (), MusepackChapters(tuple(found))
    return TagFound("musepack", fields, pictures, chapters, native, context.position, source=context.source)
