"""`EXT-X-DEFINE`, and the substitution of its variables."""

import re
from collections.abc import Mapping, Sequence
from urllib.parse import unquote

from streamtag.errors import FormatError, LimitError
from streamtag.limits import DEFAULT_LIMITS, Limits

_REFERENCE = re.compile(r"\{\$([\w-]+)\}", re.ASCII)


class Variables:
    """Those of one copy of one playlist."""

    def __init__(
        self,
        of_master: Mapping[str, str] | None = None,
        queries: Sequence[str] = (),
        limits: Limits = DEFAULT_LIMITS,
    ) -> None:
        """`queries` are those of the playlist's URLs. The last that has a parameter gives its value."""
        self.values: dict[str, str] = {}
        self._of_master = of_master or {}
        pairs = [pair.partition("=") for query in queries for pair in reversed(query.split("&"))]
        self._parameters = {name: unquote(value) for name, equals, value in pairs if equals}
        self._room = limits.playlist_bytes

    def define(self, attributes: Mapping[str, str]) -> None:
        if name := attributes.get("IMPORT"):
            value, fault = self._of_master.get(name), "is not defined in a master playlist"
        elif name := attributes.get("QUERYPARAM"):
            value, fault = self._parameters.get(name), "is not in the query of the playlist's URL"
        elif name := attributes.get("NAME"):
            value, fault = attributes.get("VALUE"), "has no value"
        else:
            raise FormatError("the HLS playlist defines a variable with no name")
        if value is None:
            raise _error(name, fault)
        if '"' in value or not value.isprintable():
            raise _error(name, "holds a quote or a control character")
        if self.values.setdefault(name, value) != value:
            raise _error(name, "is defined twice")

    def substitute(self, line: str) -> str:
        return _REFERENCE.sub(self._value, line) if "{$" in line else line

    def _value(self, reference: re.Match[str]) -> str:
        if (value := self.values.get(reference[1])) is None:
            raise _error(reference[1], "is not defined")
        self._room -= len(value)
        if self._room < 0:
            raise LimitError("the HLS playlist's variables expand to more than Limits.playlist_bytes")
        return value


def _error(name: str, fault: str) -> FormatError:
    return FormatError(f"the HLS variable {name[:40]!r} {fault}")
