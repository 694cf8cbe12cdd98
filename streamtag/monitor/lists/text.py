"""From a file's bytes to text with plain line ends, or the reason why it is no list."""

import codecs
import re

from streamtag.errors import FormatError
from streamtag.monitor.lists.entries import ListWarning
from streamtag.tags.text import check_encoding, decode_undeclared
from streamtag.transports.playlist import decode_text, is_hls

_SNIFFED = 4096
_BYTE_ORDER_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)
_SIGNATURES = (
    (rb"PK\x03\x04.{0,100}opendocument", "an ods spreadsheet: save it as CSV"),
    (rb"PK\x03\x04.*(?:xl/|\[Content_Types\])", "an xlsx spreadsheet or other Office file: save it as CSV"),
    (rb"PK\x03\x04", "a zip archive, or a spreadsheet such as xlsx: unpack it, or save it as CSV"),
    (rb"\xd0\xcf\x11\xe0", "an xls spreadsheet or other Office file: save it as CSV"),
    (rb"\x1f\x8b", "compressed with gzip: unpack it"),
    (rb"%PDF-", "a PDF document: save it as CSV"),
    (rb"\{\\rtf", "rich text (RTF): save it as plain text"),
)
_BINARY = re.compile(
    r"[\x00-\x08\x0e-\x19\x1c-\x1f\ue000-\uf8ff]"
)  # noise read as UTF-16 has private characters
_MARKUP = re.compile(
    r"\s*<(?:[?!]|(?:html|head|body|meta|table|div|h1|title|asx|playlist|opml)[\s>])", re.IGNORECASE
)
_WEB_PAGE = re.compile(r"<(?:!doctype\s+html|html|head|body|meta|table|div|h1)[\s>]", re.IGNORECASE)
_CELL_END = re.compile(rb'[,;="\t\r\n]')
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}
# What comes along when a list is copied from a terminal or from Markdown.
_DECORATION = re.compile(r"\x1b\[[0-9;]*m|^```\w*$", re.MULTILINE)
_OTHER_LATIN_PAGES = ("cp1250", "cp1254")
_ADVICE = "if names look wrong, give --list-encoding or save it as UTF-8"


def read_text(data: bytes, encoding: str | None) -> tuple[str, list[ListWarning]]:
    check_encoding(encoding)
    for signature, kind in _SIGNATURES:
        if re.match(signature, data[:_SNIFFED], re.DOTALL):
            raise FormatError(f"the station list is {kind}")
    text, warning = _decode(data, encoding)
    # Lists that were joined with `cat` have a mark at the start of each.
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    text = text.rstrip("\0\x1a") or text
    if "\x1b" in text or "```" in text:
        text = _DECORATION.sub("", text)
    _check_kind(text[:_SNIFFED])
    return text, [ListWarning(None, warning)] if warning else []


def _check_kind(opening: str) -> None:
    if len(_BINARY.findall(opening)) > max(2, len(opening) // 50):
        raise FormatError("the station list is binary data, not text")
    if _MARKUP.match(opening):
        kind = "a web page" if _WEB_PAGE.search(opening) else "XML"
        raise FormatError(f"the station list is {kind}: give CSV, JSON, M3U, PLS or plain URLs")
    if is_hls(opening):
        raise FormatError("the station list is one stream's HLS playlist: put its URL in a list")


def _decode(data: bytes, encoding: str | None) -> tuple[str, str | None]:
    """The text, and any doubt about it. What the file itself shows outranks `encoding`."""
    if data.startswith(_BYTE_ORDER_MARKS[1:]):
        return decode_text(data), None
    if (slashes := data.find("://".encode("utf-16-le")[:-1])) >= 0:
        return data.decode("utf-16-be" if slashes % 2 else "utf-16-le", "replace"), None
    if encoding is not None and not data.startswith(codecs.BOM_UTF8):
        try:
            return data.decode(encoding), None
        except UnicodeError:
            return data.decode(encoding, "replace"), f"the list is not valid {encoding}; {_ADVICE}"
    try:
        return data.decode(), None
    except UnicodeDecodeError:
        return _guess(data.removeprefix(codecs.BOM_UTF8))


def _guess(data: bytes) -> tuple[str, str | None]:
    lines = data.splitlines(keepends=True)
    foreign = {line: _as_utf8(line) for line in lines if not line.isascii()}
    legacy = b"".join(line for line, text in foreign.items() if text is None)
    # The other cells would outweigh the few letters that show the charset.
    cells = [cell for cell in _CELL_END.split(legacy[: _SNIFFED * 16]) if not cell.isascii()]
    charset = decode_undeclared(b"\n".join(cells) + b"\n")[1]
    if is_western := codecs.lookup(charset).name == "cp1252":
        text = data.decode("utf-8", "surrogateescape").translate(_STRAY_BYTES)  # two editors leave both kinds
    elif sum(text is not None for text in foreign.values()) * 2 >= len(foreign):
        text = "".join(foreign.get(line) or line.decode(charset, "replace") for line in lines)
    else:  # a short row in an Asian charset can be UTF-8 by chance
        text = data.decode(charset, "replace")
    readings = {legacy.decode(page, "replace") for page in (charset, *_OTHER_LATIN_PAGES)}
    if is_western and len(readings) == 1 and "\ufffd" not in text:
        return text, None
    return text, f"the list is not UTF-8 and was read as {charset}; {_ADVICE}"


def _as_utf8(line: bytes) -> str | None:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return None
