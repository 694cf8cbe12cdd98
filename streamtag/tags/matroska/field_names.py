"""The common field names of Matroska's tags, whose meaning depends on the level of their target.

By the specification, TITLE is the album's at level 50 and the song's at level 30. FFmpeg and GStreamer put
everything at level 50, with names such as ALBUM. So level 50 is an album only where the file says so.
"""

import re
from collections.abc import Iterator, Mapping, Sequence

from streamtag.tags.matroska.tag import ALBUM_LEVEL, MatroskaSimpleTag, MatroskaTagGroup

_SONG_LEVEL, _VOLUME_LEVEL = 30, 60
_STATISTICS = re.compile(r"(?:bps|duration|number_of_(?:frames|bytes)|source_id|_statistics_\w+)(?:-\w+)?")
_ANY_LEVEL = {
    "part_number": "tracknumber",
    "track": "tracknumber",
    "total_parts": "tracktotal",
    "disc": "discnumber",
    "date_released": "date",
    "date_release": "date",
    "lead_performer": "performer",
    "encoded_by": "encodedby",
    "publisher": "organization",
    "catalog_number": "catalognumber",
    "comments": "comment",
    "mixed_by": "mixer",
    "remixed_by": "remixer",
    "initial_key": "key",
    "replaygain_gain": "replaygain_track_gain",
    "replaygain_peak": "replaygain_track_peak",
    "original/artist": "originalartist",
    "original/title": "originaltitle",
    "original/date_released": "originaldate",
    "title/sort_with": "titlesort",
    "artist/sort_with": "artistsort",
    "composer/sort_with": "composersort",
}
_OF_AN_ALBUM = {
    **_ANY_LEVEL,
    "title": "album",
    "artist": "albumartist",
    "part_number": "discnumber",
    "title/sort_with": "albumsort",
    "artist/sort_with": "albumartistsort",
    "titlesort": "albumsort",
    "artistsort": "albumartistsort",
    "original/title": "originalalbum",
    "replaygain_gain": "replaygain_album_gain",
    "replaygain_peak": "replaygain_album_peak",
}
# An empty name has no common field.
_OF_A_COLLECTION = {
    **_OF_AN_ALBUM,
    **dict.fromkeys(("title", "title/sort_with", "part_number", "total_parts"), ""),
}
_OF_A_VOLUME = {**_OF_A_COLLECTION, "total_parts": "disctotal"}
_FALLBACKS = {"artist": "albumartist", "date": "date_recorded"}


def matroska_fields(groups: Sequence[MatroskaTagGroup], track_uid: int) -> dict[str, list[str]]:
    """The tags of the segment and of one track. Where they disagree, the narrowest target wins."""
    has_songs = any(group.level == _SONG_LEVEL for group in groups)
    ranked: dict[str, dict[tuple[bool, int, bool], list[str]]] = {}
    for group in groups:
        if (
            group.chapter_uids
            or group.attachment_uids
            or (group.track_uids and track_uid not in group.track_uids)
        ):
            continue
        names = _names_at(group, has_songs)
        for path, tag in _flattened(group.tags, ""):
            name = names.get(path, path)
            if name and tag.value and isinstance(tag.value, str) and not _STATISTICS.fullmatch(name):
                rank = not tag.default, abs(group.level - _SONG_LEVEL), not group.track_uids
                ranked.setdefault(name, {}).setdefault(rank, []).append(tag.value)
    fields = {name: values[min(values)] for name, values in ranked.items()}
    for name, other in _FALLBACKS.items():
        if name not in fields and other in fields:
            fields[name] = fields[other]
    return fields


def _names_at(group: MatroskaTagGroup, has_songs: bool) -> Mapping[str, str]:
    if group.level > ALBUM_LEVEL:
        return _OF_A_VOLUME if group.level == _VOLUME_LEVEL else _OF_A_COLLECTION
    is_album = has_songs or group.target_type.upper() == "ALBUM"
    return _OF_AN_ALBUM if group.level > _SONG_LEVEL and is_album else _ANY_LEVEL


def _flattened(tags: Sequence[MatroskaSimpleTag], parent: str) -> Iterator[tuple[str, MatroskaSimpleTag]]:
    """A nested tag is named by its path, such as `artist/url`."""
    for tag in tags:
        path = parent + tag.name.lower()
        yield path, tag
        if len(path) < 256:  # every child would hold a copy of it
            yield from _flattened(tag.children, path + "/")
