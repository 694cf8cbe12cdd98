"""ID3v2 frames under the common field names."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from streamtag.events import Fields
from streamtag.tags.common import common_fields
from streamtag.tags.genres import genre_name
from streamtag.tags.id3.frames import Id3Frame
from streamtag.tags.id3.layouts import modern_id

_Contents: TypeAlias = Mapping[str, Any]
_Entries: TypeAlias = Iterator[tuple[str, str]]
Frames: TypeAlias = Mapping[str, Sequence[_Contents]]
"""The fields of the frames that could be read, by their four-letter ids."""

_TEXTS = {
    "GRP1": "grouping", "MVNM": "movementname", "TALB": "album", "TBPM": "bpm", "TCAT": "category",
    "TCMP": "compilation", "TCOM": "composer", "TCOP": "copyright", "TDEN": "encodingtime",
    "TDES": "description", "TDOR": "originaldate", "TDRC": "date", "TDRL": "releasedate",
    "TDTG": "taggingtime", "TENC": "encodedby", "TEXT": "lyricist", "TGID": "podcastid", "TIT1": "grouping",
    "TIT2": "title", "TIT3": "subtitle", "TKEY": "key", "TKWD": "keywords", "TLAN": "language",
    "TMED": "media", "TMOO": "mood", "TOAL": "originalalbum", "TOFN": "originalfilename",
    "TOLY": "originallyricist", "TOPE": "originalartist", "TOWN": "owner", "TPE1": "artist",
    "TPE2": "albumartist", "TPE3": "conductor", "TPE4": "remixer", "TPOS": "discnumber",
    "TPRO": "producednotice", "TPUB": "organization", "TRCK": "tracknumber", "TRSN": "radiostation",
    "TRSO": "radiostationowner", "TSO2": "albumartistsort", "TSOA": "albumsort", "TSOC": "composersort",
    "TSOP": "artistsort", "TSOT": "titlesort", "TSRC": "isrc", "TSSE": "encoder", "TSST": "discsubtitle",
    "USER": "termsofuse", "USLT": "lyrics",
}  # fmt: skip
_TEXTS_BESIDE_GRP1 = {**_TEXTS, "TIT1": "work"}  # iTunes took TIT1 for the work when it brought in GRP1
_URLS = {
    "WCOM": "commercialurl", "WCOP": "license", "WFED": "podcasturl", "WOAF": "fileurl", "WOAR": "website",
    "WOAS": "sourceurl", "WORS": "radiostationurl", "WPAY": "paymenturl", "WPUB": "publisherurl",
    "WXXX": "url",
}  # fmt: skip
_ROLES = {
    "arranger": "arranger", "dj-mix": "djmixer", "engineer": "engineer", "mix": "mixer",
    "producer": "producer",
}  # fmt: skip
_FFMPEG_NAMES = {"USLT": "lyrics", "TCMP": "compilation"}  # frames that it writes as a TXXX
_GENRE_WORDS = {"RX": "Remix", "CR": "Cover", "255": ""}
_GENRE_CODE = re.compile("[0-9]{1,3}|RX|CR")
_GENRE_REFERENCES = re.compile(rf"(?:\((?:{_GENRE_CODE.pattern})\))*+")
_TECHNICAL_COMMENTS = ("iTun", "Songs-DB_", "MusicMatch_")  # Songs-DB is MediaMonkey
_FOUR_DIGITS = re.compile("[0-9]{4}")
_MUSICBRAINZ = "http://musicbrainz.org"
_MASTER_VOLUME = 1


def by_modern_id(frames: Iterable[Id3Frame]) -> Frames:
    grouped: dict[str, list[_Contents]] = {}
    for frame in frames:
        if frame.fields:
            grouped.setdefault(modern_id(frame.id), []).append(frame.fields)
    return grouped


def id3_fields(frames: Frames) -> Fields:
    """A field comes from its own frame where there is one, else from a TXXX of that name."""
    fields = dict(common_fields(_declared(frames)))
    for frame_id, entries in _FALLBACKS.items():
        if frame_id in frames:
            for name, values in common_fields(entries(frames)).items():
                fields.setdefault(name, values)
    return fields


def _declared(frames: Frames) -> _Entries:
    names = _TEXTS_BESIDE_GRP1 if "GRP1" in frames else _TEXTS
    for frame_id, found in frames.items():
        if name := names.get(frame_id):
            for each in found:
                for text in each["text"]:
                    yield name, text
        elif name := _URLS.get(frame_id):
            for each in found:
                yield name, each["url"]
        elif entries := _CONVERSIONS.get(frame_id):
            for each in found:
                yield from entries(each)


def _genres(frame: _Contents) -> _Entries:
    """`3`, `(3)(RX)` or `(3)Dance`; a name that starts with a bracket has it doubled."""
    for text in frame["text"]:
        if _GENRE_CODE.fullmatch(text):
            codes, name = [text], ""
        else:
            name = _GENRE_REFERENCES.sub("", text, count=1)
            codes = _GENRE_CODE.findall(text, 0, len(text) - len(name))
        for code in dict.fromkeys(codes):
            yield "genre", _GENRE_WORDS[code] if code in _GENRE_WORDS else genre_name(int(code)) or code
        yield "genre", name[1:] if name.startswith("((") else name.strip()


def _comments(frame: _Contents) -> _Entries:
    if not frame["description"].startswith(_TECHNICAL_COMMENTS):
        for text in frame["text"]:
            yield "comment", text


def _people(frame: _Contents) -> _Entries:
    for credit in frame["people"]:
        if name := _ROLES.get(credit.role.lower()):
            yield name, credit.name
        elif credit.name:
            yield "performer", f"{credit.name} ({credit.role})" if credit.role else credit.name


def _movement(frame: _Contents) -> _Entries:
    for text in frame["text"]:
        yield from zip(("movement", "movementtotal"), text.split("/", 1), strict=False)


def _recording_id(frame: _Contents) -> _Entries:
    if frame["owner"] == _MUSICBRAINZ:
        yield "musicbrainz_trackid", frame["data"].decode("latin-1").rstrip("\0")


def _podcast(frame: _Contents) -> _Entries:
    yield "podcast", "1"  # iTunes writes a zero, and means the frame's being there


def _date_from_parts(frames: Frames) -> _Entries:
    """Before version 2.4, the year, the DDMM and the HHMM are separate frames."""
    day, time = (next(_texts(frames, frame_id), "") for frame_id in ("TDAT", "TIME"))
    for date in _texts(frames, "TYER"):
        if _FOUR_DIGITS.fullmatch(date) and _FOUR_DIGITS.fullmatch(day) and day != "0000":
            clock = f"T{time[:2]}:{time[2:]}" if _FOUR_DIGITS.fullmatch(time) else ""
            yield "date", f"{date}-{day[2:]}-{day[:2]}{clock}"
        else:
            yield "date", date


def _original_year(frames: Frames) -> _Entries:
    return (("originaldate", year) for year in _texts(frames, "TORY"))


def _custom(frames: Frames) -> _Entries:
    for frame in frames["TXXX"]:
        name: str = frame["description"]
        for text in frame["text"] if name else ():
            yield _FFMPEG_NAMES.get(name, name), text


def _replay_gain(frames: Frames) -> _Entries:
    """A gain with another name, as `normalize` writes, stands in for the track's."""
    masters = {
        frame["identification"].lower(): each
        for frame in frames["RVA2"]
        for each in frame["channels"]
        if each.channel == _MASTER_VOLUME
    }
    album = masters.pop("album", None)
    for scope, master in (
        ("track", masters.get("track") or next(iter(masters.values()), None)),
        ("album", album),
    ):
        if master:
            yield f"replaygain_{scope}_gain", f"{master.gain:+.2f} dB"
            if master.peak:
                yield f"replaygain_{scope}_peak", f"{master.peak:.6f}"


def _texts(frames: Frames, frame_id: str) -> Iterator[str]:
    return (text for frame in frames.get(frame_id, ()) for text in frame["text"])


_CONVERSIONS: Mapping[str, Callable[[_Contents], _Entries]] = {
    "COMM": _comments,
    "IPLS": _people,
    "MVIN": _movement,
    "PCST": _podcast,
    "TCON": _genres,
    "TIPL": _people,
    "TMCL": _people,
    "UFID": _recording_id,
}
# Each gives only the fields that nothing before it has.
_FALLBACKS: Mapping[str, Callable[[Frames], _Entries]] = {
    "TYER": _date_from_parts,
    "TORY": _original_year,
    "TXXX": _custom,
    "RVA2": _replay_gain,
}
