"""Master and media playlists, read by the m3u8 library into what a listener needs."""

import re
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from typing import Any, Literal, NamedTuple, TypeAlias

from streamtag.errors import FormatError
from streamtag.transports.hls.cues import read_breaks
from streamtag.transports.hls.encryption import Key, read_key
from streamtag.transports.hls.variables import Variables

Rendition: TypeAlias = Literal["lowest", "highest"] | int

# m3u8 gives up a whole playlist for a fault in any tag, so it sees only the tags that are used.
_USED_TAG = re.compile(
    r"#EXTINF:|#EXT-X-(?:BYTERANGE|DISCONTINUITY|ENDLIST|GAP|KEY|MAP|MEDIA|MEDIA-SEQUENCE|PLAYLIST-TYPE"
    r"|PROGRAM-DATE-TIME|STREAM-INF)(?![\w-])"
)
_ATTRIBUTE = re.compile(r"""(?:[^,"]|"[^"]*")+""")
_USED_OF_A_VARIANT = ("AUDIO=", "BANDWIDTH=", "CODECS=", "RESOLUTION=")
_TARGET_DURATION = re.compile(r"^[^\S\n]*#EXT-X-TARGETDURATION:\s*([0-9]{1,6}(?:\.[0-9]+)?)", re.MULTILINE)
_EXTINF = re.compile(r"#EXTINF:\s*([0-9]{0,9}\.[0-9]+|[0-9]{1,9})?[^,]*")
_LINE_BREAKS = str.maketrans(dict.fromkeys("\v\f\x1c\x1d\x1e\x85\u2028\u2029", " "))  # to Python, not to HLS
_BYTE_RANGE = re.compile(r"\s*([0-9]{1,18})(?:@([0-9]{1,18}))?\s*")
_NOT_AUDIO = ("avc", "hvc", "hev", "dvh", "av01", "vp0", "mp4v", "wvtt", "stpp")
_UNREAD_AUDIO = ("ac-3", "ec-3", "ac-4")


class Resource(NamedTuple):
    """A URI, with a byte range if only a part is meant."""

    uri: str
    span: range | None = None
    key: Key | None = None
    """What it is encrypted with."""


class Segment(NamedTuple):
    sequence: int
    resource: Resource
    duration: float
    title: str
    init: Resource | None
    discontinuity: bool
    gap: bool
    date: datetime | None
    """Only where the playlist states one for this very segment."""
    break_left: float | None = None
    """Seconds of advert break left at its start. None if no cue in the playlist comes before it."""


class MediaPlaylist(NamedTuple):
    segments: list[Segment]
    target_duration: float
    finished: bool


class Variant(NamedTuple):
    """One rendition in a master playlist."""

    uri: str
    bandwidth: int
    drawbacks: tuple[bool, bool, bool] = (False, False, False)
    """Whether it lists no audio, whether its codec may not be read, and whether it has video."""


def read_hls(text: str, variables: Variables | None = None) -> MediaPlaylist | list[Variant]:
    import m3u8

    if not re.search(r"^[^\S\n]*#EXT", text, re.MULTILINE):
        raise FormatError("this is not an HLS playlist")
    lines = (line.strip().translate(_LINE_BREAKS) for line in re.split(r"[\r\n]+", text))
    used = map(_plain, _used_lines(lines, variables or Variables()))
    try:
        found = m3u8.parse("\n".join(used), custom_tags_parser=_read_key_or_map)
        if found["playlists"] or found["media"]:
            return list(_variants(found))
        segments = list(_segments(found))
    except (ValueError, KeyError, IndexError, TypeError, OverflowError) as error:
        raise FormatError(f"the HLS playlist is malformed: {str(error)[:100]}") from None
    segments = _with_breaks(segments, text)
    stated = _TARGET_DURATION.search(text)
    target = float(stated[1]) if stated else max((segment.duration for segment in segments), default=1)
    return MediaPlaylist(segments, target, found["is_endlist"] or found["playlist_type"] == "vod")


def in_order_of_choice(variants: list[Variant], wanted: Rendition) -> list[str]:
    """A number is the most bits a second to take, if any rendition is that low."""

    def rank(variant: Variant) -> tuple[object, ...]:
        fits = wanted == "highest" or (wanted != "lowest" and variant.bandwidth <= wanted)
        return variant.drawbacks, not fits, -variant.bandwidth if fits else variant.bandwidth

    return list(dict.fromkeys(variant.uri for variant in sorted(variants, key=rank)))


def _used_lines(lines: Iterable[str], variables: Variables) -> Iterator[str]:
    for line in lines:
        if line.startswith("#EXT-X-DEFINE:"):
            variables.define(_attributes(variables.substitute(line)))
        elif line.startswith("#EXTINF:"):  # a title is only text
            yield line
        elif line[:1] != "#" or _USED_TAG.match(line):
            yield variables.substitute(line)


def _attributes(line: str) -> dict[str, str]:
    pairs = (each.partition("=") for each in _ATTRIBUTE.findall(line.partition(":")[2]))
    return {name.strip().upper(): _unquoted(value.strip()) for name, _, value in pairs}


def _unquoted(value: str) -> str:
    return value[1:-1] if value.startswith(("'", '"')) else value


def _read_key_or_map(line: str, _number: int, found: dict[str, Any], state: dict[str, Any]) -> bool:
    """In place of m3u8, which keeps only the last of several keys, and none for an init segment."""
    if line.startswith("#EXT-X-KEY"):
        key, last, at = read_key(_attributes(line)), state["current_key"], len(found["segments"])
        # A key for DRM may only be another way to get a key that can be fetched.
        if key and key.drm and last and not last.drm and (key.method == last.method or at == state["key_at"]):
            return True
        state["current_key"], state["key_at"] = key, at
    elif line.startswith("#EXT-X-MAP"):
        attributes = _attributes(line)
        span = _span(attributes.get("BYTERANGE"), 0)
        state["current_segment_map"] = Resource(attributes["URI"], span, state["current_key"])
    else:
        return False
    return True


def _plain(line: str) -> str:
    """Without the attributes that are not used, or a date that cannot be read."""
    if match := _EXTINF.match(line):  # some servers put them before the comma
        return f"#EXTINF:{match[1] or 0}{line[match.end() :]}"
    tag, _, attributes = line.partition(":")
    if tag == "#EXT-X-STREAM-INF":
        given = map(str.strip, _ATTRIBUTE.findall(attributes))
        return f"{tag}:{','.join(each for each in given if each.upper().startswith(_USED_OF_A_VARIANT))}"
    if tag == "#EXT-X-PROGRAM-DATE-TIME":
        return f"{tag}:{date.isoformat()}" if (date := _date(attributes)) else ""
    return line


def _date(text: str) -> datetime | None:
    try:
        date = datetime.fromisoformat(text.strip())
    except ValueError:
        return None
    # m3u8 adds durations to it, which must not overflow.
    return date.replace(tzinfo=date.tzinfo or UTC) if date.year < 3000 else None


def _variants(found: dict[str, Any]) -> Iterator[Variant]:
    audio = [media for media in found["media"] if media.get("type", "").upper() == "AUDIO"]
    audio.sort(key=lambda media: media.get("default", "").upper() != "YES")
    by_group = {media.get("group_id"): media.get("uri") for media in reversed(audio)}
    for playlist in found["playlists"]:
        info = playlist["stream_info"]
        codecs = [codec.strip().lower() for codec in info.get("codecs", "").split(",")]
        has_video = "resolution" in info or any(codec.startswith(_NOT_AUDIO) for codec in codecs)
        is_unread = any(codec.startswith(_UNREAD_AUDIO) for codec in codecs) and "mp4a" not in "".join(codecs)
        separate = by_group.get(info.get("audio"))
        is_mute = not separate and all(codec.startswith(_NOT_AUDIO) for codec in codecs)
        drawbacks = is_mute, is_unread, has_video and not separate
        yield Variant(separate or playlist["uri"], info.get("bandwidth", 0), drawbacks)
    if not found["playlists"]:
        yield from (Variant(media["uri"], 0) for media in audio if media.get("uri"))


def _segments(found: dict[str, Any]) -> Iterator[Segment]:
    range_end = 0
    listed = (segment for segment in found["segments"] if segment.get("uri"))
    for sequence, segment in enumerate(listed, found["media_sequence"] or 0):
        span = _span(segment.get("byterange"), range_end)
        range_end = span.stop if span else 0
        if (key := segment.get("key")) and key.iv is None:
            key = key._replace(iv=sequence)
        yield Segment(
            sequence,
            Resource(segment["uri"], span, key),
            segment.get("duration", 0.0),
            segment.get("title", "").strip(),
            segment.get("init_section"),
            bool(segment.get("discontinuity")),
            bool(segment.get("gap_tag")),
            segment.get("program_date_time"),
        )


def _with_breaks(segments: list[Segment], text: str) -> list[Segment]:
    if not re.search("#EXT-X-(?:CUE|DATERANGE|SCTE35)", text):
        return segments
    lines = map(str.strip, re.split(r"[\r\n]+", text.lstrip("\ufeff")))
    breaks = read_breaks(lines, [(segment.duration, segment.date) for segment in segments])
    return [segment._replace(break_left=next(breaks, None)) for segment in segments]


def _span(text: str | None, default_start: int) -> range | None:
    if text is None:
        return None
    match = _BYTE_RANGE.fullmatch(text)
    if match is None:
        raise ValueError(f"the byte range {text!r}")
    start = default_start if match[2] is None else int(match[2])
    return range(start, start + int(match[1]))
