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
# A UTF-8 lead byte and a continuation byte, as a Western code page shows them.
_MOJIBAKE = re.compile("[\xc2-\xf4][\x80-\xbf\u0152-\u02dc\u2013-\u2122]|\xc3 ")
_REFERENCE = re.compile(r"&(#[0-9]{1,7}|#[xX][0-9a-fA-F]{1,6}|[A-Za-z][A-Za-z0-9]{1,31});")
_ESCAPE_ROUNDS = 3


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
    elif text is None or _is_disguised(data, text, encoding):
        return data.decode(encoding, "replace"), encoding
    if history is None:
        return _work_out(data, text, encoding, None)
    if not (found := history.recall(data)):
        found = _work_out(data, text, encoding, history)
        history.remember(data, found)
    return found


def decode_utf8(data: bytes, encoding: str | None = None, history: CharsetHistory | None = None) -> str:
    """Text that ought to be UTF-8; old encoders pass on whatever the shell gave them."""
    try:
        text = data.decode()
    except UnicodeDecodeError:
        return decode_undeclared(data, encoding, history)[0]
    return text if encoding is None else unwrap_code_page(text, encoding, history)


def unwrap_code_page(text: str, encoding: str | None, history: CharsetHistory | None = None) -> str:
    """Unicode text, repaired if it is the user's `encoding` that was once read as Latin-1."""
    if encoding is None or text.isascii():
        return text
    unwrapped, charset = decode_undeclared(text.encode(), encoding, history)
    return unwrapped if charset == encoding and _extends_ascii(encoding) else text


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


@lru_cache(64)
def _extends_ascii(encoding: str) -> bool:
    return b"Az 09".decode(encoding, "replace") == "Az 09"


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
