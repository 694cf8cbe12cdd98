"""The text of an ICY metadata block: `StreamTitle='…';StreamUrl='…';`, with nothing escaped."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from streamtag.events import NativeTag, TagFound
from streamtag.tags.common import TagContext
from streamtag.tags.text import decode_undeclared

_KEY = re.compile(rb"\s*([A-Za-z][\w.-]*)=(['\"]?)")
_OPEN_QUOTE = re.compile(rb"(?:^| )'[^']+\Z")


@dataclass(frozen=True, slots=True)
class IcyBlock(NativeTag):
    """One metadata block."""

    entries: Mapping[str, str] = field(hash=False)
    """Values by key, as the station spells it."""
    encoding: str
    """The charset that the title was read in."""
    data: bytes
    """The block without its padding."""

    def get(self, key: str) -> str | None:
        """The value of `key` in any case."""
        return next((value for name, value in self.entries.items() if name.lower() == key.lower()), None)


def read_icy_block(data: bytes, context: TagContext) -> TagFound | None:
    """The block as a tag; None if it holds nothing."""
    data = data.strip(b"\0")
    text = data.partition(b"\0")[0].strip()
    entries: dict[str, str] = {}
    encoding = context.encoding or "utf-8"
    fields = {}
    for key, raw in _entries(text):
        if key in entries:  # a leftover of an older block
            continue
        entries[key], charset = decode_undeclared(raw, context.encoding, context.charset_history)
        if key.lower() == "streamtitle" and entries[key]:
            encoding, fields["title"] = charset, (entries[key],)
    if not entries:
        if text:
            context.problem("damaged", "an ICY metadata block holds no key and value", code="icy.no_entries")
        return None
    native = IcyBlock(entries, encoding, data)
    return TagFound("icy", fields, native=native, position=context.position, source=context.source)


def _entries(text: bytes) -> Iterator[tuple[str, bytes]]:
    at = 0
    while key := _KEY.match(text, at):
        end = _value_end(text, key.end(), key[2])
        yield key[1].decode(), text[key.end() : end]
        at = end + len(key[2]) + 1


def _value_end(text: bytes, start: int, quote: bytes) -> int:
    terminator = quote + b";"
    if before_key := re.compile(terminator + rb"\s*[A-Za-z][\w.-]*=" + quote).search(text, start):
        return before_key.start()
    end = text.find(terminator, start)
    if end < 0:
        return max(start, len(text.removesuffix(quote)))
    # What follows a terminator is the tail of an older title, unless the text plainly goes on.
    while _is_punctuation(text, start, end) and (later := text.find(terminator, end + 1)) >= 0:
        end = later
    return end


def _is_punctuation(text: bytes, start: int, at: int) -> bool:
    """`Rockin'; Rollin'` and `Say 'Hi'; Go`: the quote ends a word or a quotation, and a space follows."""
    if not text.startswith(b"'; ", at) or text.startswith(b"'; - ", at):
        return False
    return text[at - 1] in b"nNsS" or _OPEN_QUOTE.search(text[start:at]) is not None
