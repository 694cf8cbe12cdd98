"""JSON as Icecast 2.4 writes it: by a style sheet, which leaves out quotes and braces."""

import json
import re
from typing import Any

from streamtag.errors import FormatError, LimitError

# A title such as `1.50` is written as a number, and must keep its digits.
_DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str, strict=False)
_TOKEN = re.compile(r'"(?:[^"\\]++|\\.)*+"|[\[\]{}:,]|[^\s\[\]{}:,"][^\[\]{}:,"]*+|(".*)', re.DOTALL)
_WORDS = {"null": None, "true": True, "false": False}
_END = ""
_MAX_DEPTH = 32
ILL_FORMED = "the status document is ill-formed"
_TOO_DEEP = "the status document is nested too deeply"


def read_json(text: str) -> Any:
    """Numbers are returned as the text that they were written in."""
    try:
        return _DECODER.decode(text)
    except RecursionError:
        raise LimitError(_TOO_DEEP) from None
    except ValueError:
        return _Repairer(text).document()


class _Repairer:
    """Accepts bare values such as `-`, stray commas, and an object that lacks one of its braces.

    The style sheet drops a brace along with a hidden field that is the first or the last of its object.
    """

    def __init__(self, text: str) -> None:
        if not text.rstrip().endswith(("}", "]")):
            raise FormatError(f"{ILL_FORMED}: it is cut short")
        self._tokens = _TOKEN.finditer(text)
        self._token = self._following = _END
        self._take()
        self._take()

    def document(self) -> Any:
        value = self._value(0)
        while self._token == "}":
            self._take()
        if self._token != _END:
            raise FormatError(ILL_FORMED)
        return value

    def _take(self) -> str:
        found = next(self._tokens, None)
        if found and found[1]:
            raise FormatError(f"{ILL_FORMED}: a quote is not closed")
        taken, self._token, self._following = self._token, self._following, found[0] if found else _END
        return taken

    def _value(self, depth: int) -> Any:
        if depth > _MAX_DEPTH:
            raise LimitError(_TOO_DEEP)
        if self._following == ":":
            return self._members(depth)
        token = self._take()
        if token == "{":
            return self._members(depth)
        if token == "[":
            return self._items(depth)
        if token in (_END, "]", "}", ":", ","):
            raise FormatError(ILL_FORMED)
        return _string(token) if token[0] == '"' else _WORDS.get(token.strip(), token.strip())

    def _members(self, depth: int) -> dict[str, Any]:
        members = {}
        while self._token not in ("}", "]", "{", _END):
            key = self._take()
            if key != ",":
                if key[0] != '"' or self._take() != ":":
                    raise FormatError(ILL_FORMED)
                members[_string(key)] = self._value(depth + 1)
        if self._token == "}":
            self._take()
        return members

    def _items(self, depth: int) -> list[Any]:
        items = []
        while self._token != "]":
            if self._token == ",":
                self._take()
            else:
                items.append(self._value(depth + 1))
        self._take()
        return items


def _string(token: str) -> str:
    try:
        return str(_DECODER.decode(token))
    except ValueError:  # a backslash that escapes nothing
        return token[1:-1]
