"""Text whose charset is not declared, or was mangled on its way."""

import codecs
import re
from functools import lru_cache
from html import unescape
from html.entities import html5

from streamtag.tags.charset_history import CharsetHistory

_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
# Two capitals of a code page can be UTF-8 by chance: `PÓŁ` is then a P and one Cyrillic letter.
_STRAY_CHARACTER = re.compile("[A-Z][\u0300-\u07ff](?![^\x00-\x7f])")
# So can one or two East Asian characters that are a whole artist or title: `雪` in GBK is then `ѩ`.
# Two letters of Latin-1 are more likely one such character, wrapped in UTF-8.
_SHORT_FIELD = re.compile("(?:^|(?<= - ))(?![\x80-\xff]{2})[\x80-\u07ff]{1,2}(?=$| - )")
# A UTF-8 lead byte and a continuation byte, as a Western code page shows them.
_MOJIBAKE = re.compile("[\xc2-\xf4][\x80-\xbf\u0152-\u02dc\u2013-\u2122]|\xc3 ")
_REFERENCE = re.compile(r"&(#[0-9]{1,7}|#[xX][0-9a-fA-F]{1,6}|[A-Za-z][A-Za-z0-9]{1,31});")
_ESCAPE_ROUNDS = 3
_MOST_WORKED_OUT = 256


def check_encoding(name: str | None) -> None:
    """Raise ValueError unless `name` is None or a charset that can decode any bytes."""
    if name is not None:
        try:
            bytes(range(128, 256)).decode(name, "replace")
        except (LookupError, ValueError):
            raise ValueError(f"unknown encoding {name!r}") from None


def decode_undeclared(
    data: bytes, encoding: str | None = None, history: CharsetHistory | None = None
) -> tuple[str, str]:
    """The text, and the charset used: UTF-8, the user's, or a detected one.

    `history` is that of the source. It is consulted, and learns from this text.
    """
    try:
        text: str | None = data.decode()
    except UnicodeDecodeError:
        text = _as_cut_utf8(data)
    if encoding is None:
        if text is not None and (text.isascii() or not _STRAY_CHARACTER.search(text)):
            return text, "utf-8"
    elif text is None or _is_disguised(data, text, encoding) or _is_utf8_by_chance(data, text, encoding):
        return data.decode(encoding, "replace"), encoding
    return _recall_or_work_out(data, text, encoding, history)


def decode_utf8(data: bytes, encoding: str | None = None, history: CharsetHistory | None = None) -> str:
    """Text that ought to be UTF-8; old encoders pass on whatever the shell gave them."""
    try:
        text = data.decode()
    except UnicodeDecodeError:
        return decode_undeclared(data, encoding, history)[0]
    return text if encoding is None else _unwrap(text, encoding, history)


class TagDecoder:
    """Decodes the texts of one tag. Working out a charset is slow, so it is done only for the first ones."""

    __slots__ = ("_encoding", "_history", "_left")

    def __init__(self, encoding: str | None, history: CharsetHistory | None = None) -> None:
        self._encoding = encoding
        self._history = history
        self._left = _MOST_WORKED_OUT

    def utf8(self, data: bytes) -> str:
        if data.isascii():
            return data.decode()
        if self._may_work_out():
            return decode_utf8(data, self._encoding, self._history)
        return self._unexamined(data)

    def undeclared(self, data: bytes) -> str:
        if data.isascii() or self._may_work_out():
            return decode_undeclared(data, self._encoding, self._history)[0]
        return self._unexamined(data)

    def unwrap(self, text: str) -> str:
        if self._encoding is None or text.isascii() or not self._may_work_out():
            return text
        return _unwrap(text, self._encoding, self._history)

    def _may_work_out(self) -> bool:
        self._left -= 1
        return self._left >= 0

    def _unexamined(self, data: bytes) -> str:
        try:
            return data.decode()
        except UnicodeDecodeError:
            return data.decode(self._encoding or "windows-1252", "replace")


def repair_mojibake(text: str) -> str:
    """Undo UTF-8 that was encoded again, once or more."""
    if text.isascii() or not _MOJIBAKE.search(text):
        return text
    import ftfy

    return ftfy.fix_encoding(text)


def expand_references(text: str) -> str:
    """Replace complete character references, also when escaped again. `R&B` and `&copy` stay."""
    for _ in range(_ESCAPE_ROUNDS):
        text = _REFERENCE.sub(_expand, text)
    return text


def _expand(reference: re.Match[str]) -> str:
    if reference[1].startswith("#"):
        return unescape(reference[0])
    return html5.get(reference[1] + ";", reference[0])


def _as_cut_utf8(data: bytes) -> str | None:
    try:
        text, _ = codecs.utf_8_decode(data, "strict", False)
    except UnicodeDecodeError:
        return None
    # Encoders cut long titles in mid-character; but after plain ASCII, a last high byte is a letter.
    return None if text.isascii() else text


def _is_disguised(data: bytes, text: str, encoding: str) -> bool:
    """Whether valid UTF-8 says nothing against `encoding`, as with ISO-2022-JP or the bytes of UTF-16."""
    return data.isascii() if _extends_ascii(encoding) else _CONTROL.search(text) is not None


def _is_utf8_by_chance(data: bytes, text: str, encoding: str) -> bool:
    """Whether all but its ASCII is in short fields, which are double-byte characters in `encoding`."""
    if not _SHORT_FIELD.sub("", text).isascii():
        return False
    reading = data.decode(encoding, "replace")
    return len(reading) == len(text) and "\ufffd" not in reading and _extends_ascii(encoding)


@lru_cache(64)
def _extends_ascii(encoding: str) -> bool:
    return b"Az 09".decode(encoding, "replace") == "Az 09"


def _unwrap(text: str, encoding: str, history: CharsetHistory | None) -> str:
    """Unicode text, repaired if it is the user's `encoding` that was once read as Latin-1."""
    if text.isascii() or not _extends_ascii(encoding):
        return text
    return _recall_or_work_out(text.encode(), text, encoding, history)[0]


def _recall_or_work_out(
    data: bytes, utf8: str | None, encoding: str | None, history: CharsetHistory | None
) -> tuple[str, str]:
    if history is None:
        return _work_out(data, utf8, encoding, None)
    if not (found := history.recall(data)):
        found = _work_out(data, utf8, encoding, history)
        history.remember(data, found)
    return found


def _work_out(
    data: bytes, utf8: str | None, encoding: str | None, history: CharsetHistory | None
) -> tuple[str, str]:
    from streamtag.tags import code_pages  # most programs never need it

    if utf8 is None:
        charset = code_pages.detect(data, history)
        return data.decode(charset, "replace"), charset
    if _STRAY_CHARACTER.search(utf8) and (latin := code_pages.spelled_in(data, encoding)):
        return data.decode(latin, "replace"), latin
    if encoding and _extends_ascii(encoding) and (text := code_pages.unwrap(utf8, encoding, history)):
        return text, encoding
    return utf8, "utf-8"
