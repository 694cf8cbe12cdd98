"""The `Header` of a movie's audio track, with its gapless duration."""

import re
from dataclasses import dataclass

from streamtag.events import Header, NativeHeader
from streamtag.parsers.mp4.audio_config import AudioSpecificConfig
from streamtag.parsers.mp4.descriptors import EsDescriptor
from streamtag.parsers.mp4.movie import Movie
from streamtag.parsers.mp4.sample_entry import SampleEntry
from streamtag.parsers.mp4.track import Edit, Mp4Track
from streamtag.parsers.output import Output

_GAPLESS = re.compile(r"\s*[0-9a-f]{1,8}" + r"\s+([0-9a-f]{1,16})" * 3, re.IGNORECASE)
_FOUR_BIT_CODECS = ("adpcm_ima_qt", "adpcm_ima_wav", "adpcm_ms")  # their entries state the decoded size


@dataclass(frozen=True, slots=True)
class Gapless:
    """What iTunSMPB says, in samples."""

    delay: int
    padding: int
    samples: int


@dataclass(frozen=True, slots=True)
class Mp4Header(NativeHeader):
    brands: tuple[str, ...]
    """The major one first."""
    track_id: int
    language: str | None
    format: str
    """The four characters of the sample entry."""
    bits_per_sample: int
    media_timescale: int
    media_duration: int
    """In `media_timescale`, with the encoder's delay and padding."""
    movie_timescale: int
    edits: tuple[Edit, ...]
    gapless: Gapless | None
    fragmented: bool
    encrypted: bool
    descriptor: EsDescriptor | None
    audio_config: AudioSpecificConfig | None


def audio_header(
    movie: Movie, track: Mp4Track, entry: SampleEntry, brands: tuple[str, ...], out: Output
) -> Header:
    gapless = _gapless(movie)
    native = Mp4Header(
        brands,
        track.id,
        track.language,
        entry.format,
        entry.bits_per_sample,
        track.timescale,
        track.duration,
        movie.timescale,
        track.edits,
        gapless,
        movie.fragmented,
        entry.encrypted,
        entry.descriptor,
        entry.audio_config,
    )
    rate = entry.sample_rate
    if not rate or (track.timescale > 0xFFFF and rate == track.timescale & 0xFFFF):
        rate = track.timescale  # the entry has only 16 bits for it
    return Header(
        "mp4",
        entry.codec,
        rate,
        entry.channels,
        entry.bitrate or None,
        entry.config,
        out.position,
        None if movie.fragmented else _duration(movie, track, gapless) or None,
        native,
        source=out.source,
        block_align=entry.block.size if entry.block else None,
        bits_per_sample=4 if entry.codec in _FOUR_BIT_CODECS else entry.bits_per_sample or None,
    )


def _gapless(movie: Movie) -> Gapless | None:
    for item in movie.metadata.items:
        if item.name == "iTunSMPB" and item.values and (match := _GAPLESS.match(str(item.values[0].value))):
            return Gapless(*(int(number, 16) for number in match.groups()))
    return None


def gapless_fits(gapless: Gapless, track: Mp4Track) -> bool:
    """Converters copy iTunSMPB to audio that it does not describe."""
    return gapless.samples > 0 and 0 <= track.duration - gapless.samples < track.timescale


def promised_duration(movie: Movie, track: Mp4Track) -> float:
    """What a fragmented movie states. Browsers state the first fragment's, or use the wrong timescale."""
    if movie.fragments_duration and movie.timescale:
        return movie.fragments_duration / movie.timescale
    return 0 if track.has_samples else _duration(movie, track, _gapless(movie))


def _duration(movie: Movie, track: Mp4Track, gapless: Gapless | None) -> float:
    if not (track.timescale and track.duration):
        return movie.duration / movie.timescale if movie.timescale else 0
    if gapless and gapless_fits(gapless, track):
        return gapless.samples / track.timescale
    return _edited_duration(track, movie.timescale) or track.duration / track.timescale


def _edited_duration(track: Mp4Track, movie_timescale: int) -> float:
    total = 0.0
    for edit in track.edits:
        if movie_timescale and 0 <= edit.media_time < track.duration:
            # The movie's timescale is often coarse, and FFmpeg rounds up to it.
            rest = (track.duration - edit.media_time) / track.timescale
            total += min(rest, edit.duration / movie_timescale or rest)
    return total
