"""Text that ID3v2 calls Latin-1, which taggers write in their system's code page."""

from contextlib import suppress

from streamtag.tags.charset_history import CharsetHistory
from streamtag.tags.id3.body import cut
from streamtag.tags.id3.spans import Walk
from streamtag.tags.text import TagDecoder, decode_undeclared

_SAMPLED_BYTES = 256
_WESTERN = "windows-1252"


class LegacyText:
    """One frame is too few words to tell a code page by, so a tag's text frames are judged together."""

    def __init__(
        self, found: Walk, encoding: str | None, history: CharsetHistory | None, decoder: TagDecoder
    ) -> None:
        self._decoder = decoder
        self._found = found
        self._encoding = encoding
        self._history = history
        self._shared: str | None = None

    def decode(self, raw: bytes) -> str:
        if self._encoding is None and not _is_utf8(raw):
            self._shared = self._shared or self._detect()
            if self._shared not in (_WESTERN, "utf-8"):
                with suppress(UnicodeDecodeError):
                    return raw.decode(self._shared)
        return self._decoder.undeclared(raw)

    def _detect(self) -> str:
        buffer = self._found.buffer
        texts = (
            cut(buffer, start + 1, min(end, start + _SAMPLED_BYTES)).replace(b"\0", b" ")
            for frame_id, flags, start, end in self._found.spans
            if frame_id[0] == "T" and not flags & 0xFF and buffer.startswith(b"\0", start, end)
        )
        legacy = b" ".join(text for text in texts if not _is_utf8(text))
        return decode_undeclared(legacy, None, self._history)[1]


def _is_utf8(raw: bytes) -> bool:
    try:
        raw.decode()
    except UnicodeDecodeError:
        return False
    return True
