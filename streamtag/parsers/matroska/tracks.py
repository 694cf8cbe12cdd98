"""The Info and Tracks elements (RFC 9559, sections 5.1.2 and 5.1.4)."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from streamtag.events import NativeHeader
from streamtag.tags.matroska.ebml import Master

AUDIO = 2
_DOC_TYPE, _DOC_TYPE_VERSION = 0x4282, 0x4287
_TIMESTAMP_SCALE, _DURATION, _TITLE, _MUXING_APP, _WRITING_APP = 0x2AD7B1, 0x4489, 0x7BA9, 0x4D80, 0x5741
_TRACK_ENTRY, _NUMBER, _UID, _TYPE, _ENABLED, _DEFAULT = 0xAE, 0xD7, 0x73C5, 0x83, 0xB9, 0x88
_NAME, _LANGUAGE, _LANGUAGE_BCP47, _DEFAULT_DURATION = 0x536E, 0x22B59C, 0x22B59D, 0x23E383
_CODEC_ID, _CODEC_PRIVATE, _CODEC_DELAY, _SEEK_PRE_ROLL = 0x86, 0x63A2, 0x56AA, 0x56BB
_AUDIO, _FREQUENCY, _OUTPUT_FREQUENCY, _CHANNELS, _BIT_DEPTH = 0xE1, 0xB5, 0x78B5, 0x9F, 0x6264
_ENCODINGS, _ENCODING, _ORDER, _SCOPE, _ENCODING_TYPE = 0x6D80, 0x6240, 0x5031, 0x5032, 0x5033
_COMPRESSION, _ALGORITHM, _SETTINGS = 0x5034, 0x4254, 0x4255
_LONGEST_DURATION = 1e12  # seconds; more is damage


@dataclass(frozen=True, slots=True)
class ContentEncoding:
    scope: int
    """1 for the frames, 2 for `codec_private`, or both."""
    encrypted: bool
    algorithm: int
    """Of compression: 0 is zlib, 1 bzip2, 2 LZO and 3 header stripping."""
    settings: bytes


@dataclass(frozen=True, slots=True)
class MatroskaTrack:
    """A `TrackEntry`. Times are in nanoseconds, and a number that is not stated is 0."""

    number: int
    uid: int
    track_type: int
    """1 is video, 2 audio and 17 subtitles."""
    enabled: bool
    default: bool
    name: str
    language: str
    codec_id: str
    codec_private: bytes = field(repr=False)
    codec_delay: int
    seek_pre_roll: int
    default_duration: int
    sampling_frequency: float
    output_sampling_frequency: float
    channels: int
    bit_depth: int
    encodings: tuple[ContentEncoding, ...]
    """In the order in which they are undone."""


@dataclass(frozen=True, slots=True)
class MatroskaHeader(NativeHeader):
    doc_type: str
    """`matroska` or `webm`."""
    doc_type_version: int
    timestamp_scale: int
    """The nanoseconds in a tick."""
    duration: float | None
    """Seconds, of the longest track."""
    title: str
    muxing_app: str
    writing_app: str
    tracks: tuple[MatroskaTrack, ...]
    track_number: int
    """The track that is followed, or 0 if there is no audio."""


def read_header(ebml: Master, info: Master, tracks: Sequence[MatroskaTrack]) -> MatroskaHeader:
    scale = info.number(_TIMESTAMP_SCALE) or 1_000_000
    duration = (info.positive_float(_DURATION) or 0) * scale / 1e9
    audio = audio_track(tracks)
    return MatroskaHeader(
        ebml.text(_DOC_TYPE) or "matroska",
        ebml.number(_DOC_TYPE_VERSION, 1),
        scale,
        duration if 0 < duration < _LONGEST_DURATION else None,
        info.text(_TITLE),
        info.text(_MUXING_APP),
        info.text(_WRITING_APP),
        tuple(tracks),
        audio.number if audio else 0,
    )


def read_tracks(tracks: Master) -> list[MatroskaTrack]:
    return list(map(_track, tracks.masters(_TRACK_ENTRY)))


def audio_track(tracks: Sequence[MatroskaTrack]) -> MatroskaTrack | None:
    """The first that is enabled, or else the first."""
    audio = (track for track in tracks if track.track_type == AUDIO and track.number and track.codec_id)
    return max(audio, key=lambda track: track.enabled, default=None)


def _track(entry: Master) -> MatroskaTrack:
    audio, is_audio = entry.master(_AUDIO), entry.number(_TYPE) == AUDIO
    encodings = [
        each
        for each in entry.master(_ENCODINGS).masters(_ENCODING)
        if _COMPRESSION in each or each.number(_ENCODING_TYPE)  # mkvmerge can leave an empty one
    ]
    encodings.sort(key=lambda encoding: -encoding.number(_ORDER))
    return MatroskaTrack(
        entry.number(_NUMBER),
        entry.number(_UID),
        entry.number(_TYPE),
        bool(entry.number(_ENABLED, 1)),
        bool(entry.number(_DEFAULT, 1)),
        entry.text(_NAME),
        entry.text(_LANGUAGE_BCP47) or entry.text(_LANGUAGE) or "eng",
        entry.text(_CODEC_ID),
        entry.data(_CODEC_PRIVATE),
        entry.number(_CODEC_DELAY),
        entry.number(_SEEK_PRE_ROLL),
        entry.number(_DEFAULT_DURATION),
        audio.positive_float(_FREQUENCY) or 8000.0 * is_audio,
        audio.positive_float(_OUTPUT_FREQUENCY) or 0.0,
        audio.number(_CHANNELS) or int(is_audio),
        audio.number(_BIT_DEPTH),
        tuple(map(_encoding, encodings)),
    )


def _encoding(encoding: Master) -> ContentEncoding:
    compression = encoding.master(_COMPRESSION)
    return ContentEncoding(
        encoding.number(_SCOPE, 1),
        bool(encoding.number(_ENCODING_TYPE)),
        compression.number(_ALGORITHM),
        compression.data(_SETTINGS),
    )
