"""The status line and headers of an HTTP or ICY response, read as leniently as radio servers need."""

import re
from dataclasses import dataclass

from streamtag.errors import FormatError
from streamtag.tags.text import decode_undeclared

STATUS_LINE = (
    rb"\s{0,4}(?:ICY|HTTP/[0-9](?:\.[0-9])?) {1,8}([0-9]{3})"  # bounded, so that its start can be detected
)
HEAD_END = re.compile(rb"\n\r?\n")
_STATUS = re.compile(STATUS_LINE + rb"([^\n]*)", re.IGNORECASE)
_NUMBER = re.compile(r"[0-9]{1,18}")


@dataclass(frozen=True, slots=True)
class ResponseHead:
    """The status line and the headers."""

    status: int
    reason: str
    protocol: str
    """Such as `HTTP/1.1`; SHOUTcast says `ICY`."""
    lines: tuple[tuple[str, bytes], ...]
    """Each header's lower-case name and its value."""

    @property
    def icy_status(self) -> bool:
        return self.protocol == "ICY"

    def get(self, name: str) -> bytes | None:
        return next((value for key, value in self.lines if key == name), None)

    def number(self, name: str) -> int | None:
        """The header's value, or the first one of several that were joined (`128, 128`)."""
        values = (part.strip() for key, value in self.lines if key == name for part in value.split(b","))
        return next(
            (int(text) for value in values if _NUMBER.fullmatch(text := value.decode("latin-1"))), None
        )

    def texts(self, encoding: str | None) -> dict[str, str]:
        """The headers as text, with the distinct values of a repeated one joined."""
        grouped: dict[str, dict[str, None]] = {}
        for name, value in self.lines:
            grouped.setdefault(name, {})[decode_undeclared(value, encoding)[0]] = None
        return {name: ", ".join(filter(None, values)) for name, values in grouped.items()}


def read_head(data: bytes) -> ResponseHead:
    status = _STATUS.match(data)
    if status is None:
        raise FormatError("the server does not speak HTTP or ICY")
    lines: list[tuple[str, bytes]] = []
    for line in data[status.end() :].split(b"\n"):
        name, colon, value = line.partition(b":")
        if colon and name.strip():
            lines.append((name.strip().lower().decode("latin-1"), value.strip()))
    reason = status[2].strip().decode("latin-1")
    return ResponseHead(int(status[1]), reason, status[0].split()[0].decode().upper(), tuple(lines))
