"""Text whose charset is not declared, or was mangled on its way."""

import codecs
import re
from html import unescape
from html.entities import html5

# Western text has no three high bytes in a row, unless one is repeated (`¡¡¡`), and none of the bytes that
# Windows-1252 lacks. Nor has it 0x83, which leads Shift JIS katakana, whose second bytes can all be ASCII.
_NOT_WESTERN = re.compile(rb"([\x80-\xff])(?!\1\1)[\x80-\xff]{2}|[\x81\x83\x8d\x8f\x90\x9d]")
_PUNCTUATION = "\xa0–—…•·«»‘’“”®©™".encode("cp1252")
_WITHOUT_PUNCTUATION = bytes.maketrans(_PUNCTUATION, b" " * len(_PUNCTUATION))
_DETECTED_BYTES = 4096
# On a few words, a free choice often lands on a Mac, DOS or EBCDIC code page that no playout system uses.
_CANDIDATES = (
    *(f"cp{page}" for page in (874, 932, 949, 1250, 1251, 1252, 1253, 1254, 1255, 1256, 1257)),
    *("big5hkscs", "euc_jis_2004", "gb18030", "iso8859-2", "koi8-r"),
)
# Greek, Cyrillic, Hebrew, Arabic or Thai letters inside a Latin word.
_MIXED_WORD = re.compile("[A-Za-z][\u0370-\u06ff\u0e00-\u0e7f]|[\u0370-\u06ff\u0e00-\u0e7f][A-Za-z]")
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


def decode_undeclared(data: bytes, encoding: str | None = None) -> tuple[str, str]:
    """The text, and the charset used: the user's, UTF-8, Windows-1252, or a detected one."""
    if encoding is not None:
        return data.decode(encoding, "replace"), encoding
    if (text := _as_utf8(data)) is not None:
        return text, "utf-8"
    charset = _detect(data) if _NOT_WESTERN.search(data.translate(_WITHOUT_PUNCTUATION)) else "windows-1252"
    return data.decode(charset, "replace"), charset


def decode_utf8(data: bytes, encoding: str | None = None) -> str:
    """Text that ought to be UTF-8; old encoders pass on whatever the shell gave them."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return decode_undeclared(data, encoding)[0]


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


def _as_utf8(data: bytes) -> str | None:
    try:
        text, used = codecs.utf_8_decode(data, "strict", False)
    except UnicodeDecodeError:
        return None
    # Encoders cut long titles in mid-character; but after plain ASCII, a last high byte is a letter.
    return text if used == len(data) or not text.isascii() else None


def _detect(data: bytes) -> str:
    import chardet

    sample = data[:_DETECTED_BYTES]
    for guess in chardet.detect_all(sample, ignore_threshold=True, include_encodings=_CANDIDATES):
        if (charset := guess["encoding"]) and not _MIXED_WORD.search(sample.decode(charset, "replace")):
            return charset.lower()
    return "windows-1252"
