"""Station playlists: M3U, PLS, XSPF and ASX. They are detected by content, and are rarely well-formed."""

import codecs
import re

from streamtag.tags.text import decode_undeclared, expand_references

SNIFFED_BYTES = 64
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")
_PRINTABLE_START = re.compile(r"[\s!-~]{4}")
_EXTINF_LINE = re.compile(rb"(#EXTINF:[^\r\n]*)")
_END_PADDING = "\0\x1a"

_SDP = re.compile(r"^[ \t]*m[ \t]*=[ \t]*(?:audio|video)[ \t]+[0-9]", re.IGNORECASE | re.MULTILINE)
_HLS = re.compile(r"^[ \t]*#EXT-X-(?:TARGETDURATION|STREAM-INF|MEDIA|ENDLIST)", re.MULTILINE)
# ASF references and Windows shortcuts have the same form as PLS.
_PLS = re.compile(
    r"^[ \t]*(?:\[(?:playlist|reference|internetshortcut)\]|file[0-9]+[ \t]*=)", re.IGNORECASE | re.MULTILINE
)
_PLS_ENTRY = re.compile(r"^[ \t]*(?:file|ref|url)[ \t]*([0-9]{0,9})[ \t]*=(.*)", re.IGNORECASE | re.MULTILINE)
_ASX = re.compile(r"<asx[\s>]", re.IGNORECASE)
_ASX_ENTRY = re.compile(
    r"""<(?:entry)?ref\s[^<>]{0,200}?\bhref\s*=\s*(?:"([^"<]*)"|'([^'<]*)'|([^\s<>]+?)(?=\s|/?>))""",
    re.IGNORECASE,
)
_XSPF = re.compile(r"<(?:\w+:)?trackList[\s>/]", re.IGNORECASE)
_XSPF_ENTRY = re.compile(
    r"<(?:\w+:)?location(?:\s[^<>]*)?>\s*+(?:<!\[CDATA\[([^<]*?)\]\]>|([^<]*))", re.IGNORECASE
)
_WEB_PAGE = re.compile(r"<(?:!doctype\s+html|html|head|body)[\s>]", re.IGNORECASE)
_DASH = re.compile(r"<(?:\w+:)?MPD[\s>]")
_M3U_ENTRY = re.compile(
    r"[a-z][a-z0-9+.-]*://\S|/\S*$|.*\.(?:mp[123]|aac|og[agx]|opus|m3u8?|pls)$", re.IGNORECASE
)


def is_text(opening: bytes) -> bool:
    """Whether a body that opens with these bytes is text rather than audio."""
    if charset := _wide_charset(opening):
        text = opening.decode(charset, "ignore")
        # The mark of UTF-16 is also a valid MPEG header.
        return bool(_PRINTABLE_START.match(text)) and not _CONTROL.search(text.rstrip(_END_PADDING))
    text = opening.decode("latin-1").rstrip(_END_PADDING)
    return bool(text) and not text.startswith(("ICY ", "HTTP/")) and not _CONTROL.search(text)


def is_hls(text: str) -> bool:
    return bool(_HLS.search(text.replace("\r", "\n")))


def is_sdp(text: str) -> bool:
    return bool(_SDP.search(text.replace("\r", "\n")))


def is_web_page(body: bytes, content_type: str) -> bool:
    text = decode_text(body)
    return bool(_WEB_PAGE.search(text)) or ("html" in content_type and text.lstrip().startswith("<"))


def is_dash(body: bytes, content_type: str) -> bool:
    text = decode_text(body)
    return "dash+xml" in content_type or (text.lstrip().startswith("<") and bool(_DASH.search(text)))


def read_playlist(body: bytes) -> list[str] | None:
    """The addresses in the playlist, in order; None if the text is no playlist."""
    text = re.sub(r"\r\n?", "\n", decode_text(body))
    if text.lstrip().startswith("<"):
        entries = _from_markup(_without_comments(text))
    elif _PLS.search(text):
        numbered = sorted(_PLS_ENTRY.findall(text), key=lambda entry: int(entry[0] or 0))
        entries = [address for _, address in numbered]
    else:
        entries = _from_m3u(text)
    return None if entries is None else list(filter(None, map(_unquoted, entries)))


def _from_markup(text: str) -> list[str] | None:
    if _ASX.search(text):
        return [expand_references("".join(groups)) for groups in _ASX_ENTRY.findall(text)]
    if tracks := _XSPF.search(text):  # a location before the tracks is the playlist's own
        return [
            literal or expand_references(plain)
            for literal, plain in _XSPF_ENTRY.findall(text, tracks.start())
        ]
    return None


def _from_m3u(text: str) -> list[str] | None:
    lines = [line.strip().lstrip("\ufeff") for line in text.split("\n")]
    entries = [line for line in lines if line and not line.startswith("#")]
    if any(line.upper().startswith(("#EXTM3U", "#EXTINF")) for line in lines):
        return entries
    return [entry for entry in entries if _M3U_ENTRY.match(_unquoted(entry))] or None


def _without_comments(markup: str) -> str:
    first, *commented = markup.split("<!--")
    return first + "".join(part.partition("-->")[2] for part in commented)


def _unquoted(entry: str) -> str:
    entry = entry.strip()
    return entry[1:-1].strip() if entry[:1] in ("'", '"') and entry.endswith(entry[0]) else entry


def decode_text(body: bytes) -> str:
    if charset := _wide_charset(body):
        text = body.decode(charset, "replace")
    else:
        text = decode_undeclared(body.removeprefix(codecs.BOM_UTF8))[0]
    return text.lstrip("\ufeff").rstrip(_END_PADDING)


def decode_hls(body: bytes) -> str:
    """Like `decode_text`, but the bytes of a title that is not UTF-8 are kept, as surrogate escapes."""
    if body.isascii() or _wide_charset(body):
        return decode_text(body)
    pieces = _EXTINF_LINE.split(body.removeprefix(codecs.BOM_UTF8))
    charset = decode_undeclared(b"\n".join(pieces[::2]))[1]
    texts = (
        piece.decode("utf-8", "surrogateescape") if at % 2 else piece.decode(charset, "replace")
        for at, piece in enumerate(pieces)
    )
    return "".join(texts).rstrip(_END_PADDING)


def _wide_charset(body: bytes) -> str | None:
    if marked := next((charset for mark, charset in _BYTE_ORDER_MARKS if body.startswith(mark)), None):
        return marked
    if body[1:8:2] == bytes(4):
        return "utf-16-le"
    return "utf-16-be" if body[0:8:2] == bytes(4) else None
