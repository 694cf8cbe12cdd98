"""The Tags, Chapters and Attachments elements (RFC 9559, sections 5.1.6 to 5.1.8)."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

from streamtag.events import Chapter, NativeTag, Picture
from streamtag.tags.matroska.ebml import Master
from streamtag.tags.picture import image_type

ALBUM_LEVEL = 50
ATTACHED_FILE, FILE_DATA = 0x61A7, 0x465C
FILE_NAME, FILE_MEDIA_TYPE, FILE_DESCRIPTION = 0x466E, 0x4660, 0x467E

_TAG, _TARGETS, _SIMPLE_TAG = 0x7373, 0x63C0, 0x67C8
_TARGET_TYPE_VALUE, _TARGET_TYPE = 0x68CA, 0x63CA
_TARGET_UIDS = 0x63C5, 0x63C9, 0x63C4, 0x63C6  # tracks, editions, chapters, attachments
_TAG_NAME, _TAG_STRING, _TAG_BINARY, _TAG_DEFAULT = 0x45A3, 0x4487, 0x4485, 0x4484
_TAG_LANGUAGE, _TAG_LANGUAGE_BCP47 = 0x447A, 0x447B
_EDITION_ENTRY, _EDITION_UID, _EDITION_HIDDEN, _EDITION_DEFAULT = 0x45B9, 0x45BC, 0x45BD, 0x45DB
_EDITION_ORDERED = 0x45DD
_CHAPTER_ATOM, _CHAPTER_UID, _CHAPTER_START, _CHAPTER_END = 0xB6, 0x73C4, 0x91, 0x92
_CHAPTER_HIDDEN, _CHAPTER_ENABLED, _CHAPTER_DISPLAY, _CHAP_STRING = 0x98, 0x4598, 0x80, 0x85
_OTHER_PICTURE, _FRONT_COVER, _BACK_COVER = 0, 3, 4


@dataclass(frozen=True, slots=True)
class MatroskaSimpleTag:
    name: str
    value: str | bytes
    language: str
    default: bool
    """Whether this is the language to use."""
    children: tuple["MatroskaSimpleTag", ...]


@dataclass(frozen=True, slots=True)
class MatroskaTagGroup:
    """A `Tag` element: what it describes, and its simple tags. With no UIDs, it is about the segment."""

    level: int
    """`TargetTypeValue`: 50 is an album or a film, and 30 a song."""
    target_type: str
    track_uids: tuple[int, ...]
    edition_uids: tuple[int, ...]
    chapter_uids: tuple[int, ...]
    attachment_uids: tuple[int, ...]
    tags: tuple[MatroskaSimpleTag, ...]


@dataclass(frozen=True, slots=True)
class MatroskaChapter:
    uid: int
    title: str | None
    start: float
    end: float | None
    hidden: bool
    enabled: bool
    children: tuple["MatroskaChapter", ...]


@dataclass(frozen=True, slots=True)
class MatroskaEdition:
    uid: int
    default: bool
    hidden: bool
    ordered: bool
    chapters: tuple[MatroskaChapter, ...]


@dataclass(frozen=True, slots=True)
class MatroskaAttachment:
    name: str
    media_type: str
    description: str
    size: int
    data: bytes = field(repr=False)
    """Empty unless it is an image."""


@dataclass(frozen=True, slots=True)
class MatroskaTag(NativeTag):
    """The metadata at one place in a segment."""

    title: str
    """That of the segment."""
    groups: tuple[MatroskaTagGroup, ...]
    editions: tuple[MatroskaEdition, ...]
    attachments: tuple[MatroskaAttachment, ...]


def read_tags(tags: Master) -> list[MatroskaTagGroup]:
    groups = []
    for tag in tags.masters(_TAG):
        targets = tag.master(_TARGETS)
        level = targets.number(_TARGET_TYPE_VALUE) or ALBUM_LEVEL
        tracks, editions, chapters, attachments = map(targets.numbers, _TARGET_UIDS)
        about = level, targets.text(_TARGET_TYPE), tracks, editions, chapters, attachments
        groups.append(MatroskaTagGroup(*about, _simple_tags(tag)))
    return groups


def _simple_tags(parent: Master) -> tuple[MatroskaSimpleTag, ...]:
    return tuple(
        MatroskaSimpleTag(
            tag.text(_TAG_NAME),
            tag.text(_TAG_STRING) or tag.data(_TAG_BINARY) or "",
            tag.text(_TAG_LANGUAGE_BCP47) or tag.text(_TAG_LANGUAGE) or "und",
            bool(tag.number(_TAG_DEFAULT, 1)),
            _simple_tags(tag),
        )
        for tag in parent.masters(_SIMPLE_TAG)
    )


def read_editions(chapters: Master) -> list[MatroskaEdition]:
    return [
        MatroskaEdition(
            edition.number(_EDITION_UID),
            bool(edition.number(_EDITION_DEFAULT)),
            bool(edition.number(_EDITION_HIDDEN)),
            bool(edition.number(_EDITION_ORDERED)),
            _atoms(edition),
        )
        for edition in chapters.masters(_EDITION_ENTRY)
    ]


def _atoms(parent: Master) -> tuple[MatroskaChapter, ...]:
    atoms, most = parent.masters(_CHAPTER_ATOM), parent.reading.limits.chapters
    if len(atoms) > most:
        parent.reading.exceeded = "chapters"
    return tuple(
        MatroskaChapter(
            atom.number(_CHAPTER_UID),
            atom.master(_CHAPTER_DISPLAY).text(_CHAP_STRING) or None,
            atom.number(_CHAPTER_START) / 1e9,
            atom.number(_CHAPTER_END) / 1e9 or None,
            bool(atom.number(_CHAPTER_HIDDEN)),
            bool(atom.number(_CHAPTER_ENABLED, 1)),
            _atoms(atom),
        )
        for atom in atoms[:most]
    )


def common_chapters(editions: Sequence[MatroskaEdition]) -> list[Chapter]:
    """The top level of the default edition, as a player lists it."""
    if not editions:
        return []
    edition = max(editions, key=lambda edition: (edition.default, not edition.hidden))
    shown = [chapter for chapter in edition.chapters if chapter.enabled and not chapter.hidden]
    shown.sort(key=lambda chapter: chapter.start)
    next_starts = (chapter.start for chapter in shown[1:])
    return [Chapter(each.title, each.start, each.end or end) for each, end in zip_longest(shown, next_starts)]


def common_pictures(attachments: Sequence[MatroskaAttachment]) -> list[Picture]:
    return [
        Picture(
            image_type(each.data) or each.media_type, _kind(each), each.description or each.name, each.data
        )
        for each in attachments
        if each.data
    ]


def _kind(attachment: MatroskaAttachment) -> int:
    """Only the file's name says what it shows (section 21.1)."""
    name = attachment.name.lower()
    if "back" in name:
        return _BACK_COVER
    return _FRONT_COVER if name.startswith(("cover", "front", "folder")) else _OTHER_PICTURE
