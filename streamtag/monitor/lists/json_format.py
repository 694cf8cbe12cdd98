"""JSON and JSON Lines. Arrays are walked an item at a time, so that each has its line."""

import json
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from streamtag.errors import FormatError
from streamtag.monitor.lists.entries import MAX_CELLS, MAX_ROWS, ListEntry, ListWarning, check_count
from streamtag.monitor.lists.headings import Columns, find_columns

# A CSV row may start with a bracket too: `[DE] Radio`.
_OPENING = re.compile(
    r"""(?:\s|(?://|#).*+|/\*(?s:.*?)\*/)*+(?:\[\s*+(?:[\[\]{"'“/]|$|(?:null|[0-9]+)\s*,)"""
    r"""|\{\s*+(?:["'“}/]|$|\w+\s*:))"""
)
_LINE = re.compile(r"^(?!#|//).+", re.MULTILINE)
_OBJECT_LINE = re.compile(r"^[ \t]*\{.*\}[ \t]*$", re.MULTILINE)
_BETWEEN_VALUES = re.compile(r"[\s,:]*")
_SPACE = re.compile(r"\s*")
_MAX_DEPTH = 4
_LIST_KEYS = ("stations", "radios", "streams", "channels", "data", "results", "items")
_DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str, strict=False)


def is_json(text: str) -> bool:
    return bool(_OPENING.match(text))


def read_json(text: str) -> Iterator[ListEntry | ListWarning]:
    check_count(text.count("[") + text.count("{"), MAX_ROWS, "arrays and objects")
    check_count(max(map(text.count, ",\n")), MAX_CELLS, "values or lines")
    if _is_json_lines(text):
        yield from _read_lines(text)
        return
    document = _Document(text)
    try:
        position = document.skip_space(0)
        while position < len(text):  # exports that were joined follow one another
            value, end = _DECODER.raw_decode(text, position)
            yield from document.entries(value, position)
            position = document.skip_space(end)
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}"
        raise FormatError(f"the station list is malformed JSON at {where}: {_reason(error)}") from None
    except RecursionError:
        raise FormatError("the station list is JSON that is nested too deeply") from None


def _is_json_lines(text: str) -> bool:
    lines = (line for found in _LINE.finditer(text) if (line := found[0].strip()))
    if not (first := next(lines, "")).startswith("{") or first.endswith(("{", "[")):
        return False
    others = sum(1 for _ in lines)
    return 0 < others < 2 * sum(1 for _ in _OBJECT_LINE.finditer(text))


def _read_lines(text: str) -> Iterator[ListEntry | ListWarning]:
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if line and not line.startswith(("#", "//")):
            try:
                yield _entry(_DECODER.decode(line.removesuffix(",")), number)
            except (json.JSONDecodeError, RecursionError) as error:
                yield ListWarning(number, f"malformed JSON: {_reason(error)}")


def _reason(error: Exception) -> str:
    return error.msg.lower().removesuffix(" at") if isinstance(error, json.JSONDecodeError) else "too deep"


class _Document:
    """Finds where the parts of a value that has been decoded are written."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._counted, self._line = 0, 1

    def skip_space(self, position: int, space: re.Pattern[str] = _SPACE) -> int:
        found = space.match(self._text, position)
        return found.end() if found else position

    def entries(self, value: Any, position: int, depth: int = 0) -> Iterator[ListEntry | ListWarning]:
        if isinstance(value, list):
            for item, start in self._parts(position):
                yield _entry(item, self._line_at(start))
        elif not isinstance(value, dict) or _is_station(value):
            yield _entry(value, self._line_at(position))
        else:
            yield from self._unwrap(value, position, depth)

    def _unwrap(
        self, wrapper: dict[str, Any], position: int, depth: int
    ) -> Iterator[ListEntry | ListWarning]:
        """An object around the list, or one whose keys are the stations' names."""
        wanted = {key for key, value in wrapper.items() if _holds_stations(value)}
        wanted = {key for key in wanted if key.lower() in _LIST_KEYS} or wanted
        if not wanted and not any(value == [] for value in wrapper.values()):
            if not any(_is_address(value) for value in wrapper.values()):
                yield ListWarning(self._line_at(position), "no station in this JSON object")
                return
            wanted = set(wrapper)
        parts = self._parts(position)
        for (key, _), (value, start) in zip(parts, parts, strict=True):
            if key not in wanted:
                continue
            if isinstance(value, list) or (isinstance(value, dict) and not _is_station(value)):
                if depth < _MAX_DEPTH:
                    yield from self.entries(value, start, depth + 1)
            else:
                yield _entry(value, self._line_at(start), key)

    def _parts(self, position: int) -> Iterator[tuple[Any, int]]:
        """An array's items, or an object's keys and values in turn, each with where it starts."""
        position += 1
        while self._text[position := self.skip_space(position, _BETWEEN_VALUES)] not in "]}":
            value, end = _DECODER.raw_decode(self._text, position)
            yield value, position
            position = end

    def _line_at(self, position: int) -> int:
        self._line += self._text.count("\n", self._counted, position)
        self._counted = position
        return self._line


def _is_address(value: Any) -> bool:
    return isinstance(value, str) and "://" in value


def _is_station(record: dict[str, Any]) -> bool:
    wraps = any(key.lower() in _LIST_KEYS and isinstance(value, list) for key, value in record.items())
    return not wraps and "url" in _columns(tuple(record))


def _holds_stations(value: Any, depth: int = 0) -> bool:
    if isinstance(value, list):
        return any(isinstance(item, dict | list) or _is_address(item) for item in value)
    if not isinstance(value, dict) or depth == _MAX_DEPTH:
        return False
    return _is_station(value) or any(
        _holds_stations(member, depth + 1) or (key.lower() in _LIST_KEYS and bool(member))
        for key, member in value.items()
    )


@lru_cache(maxsize=64)
def _columns(keys: tuple[str, ...]) -> Columns:
    return find_columns(keys)


def _entry(record: Any, line: int, name: str = "") -> ListEntry | ListWarning:
    if isinstance(record, str):
        return ListEntry(line, name, record)
    if not isinstance(record, dict):
        return ListWarning(line, "a station must be an object with a url, or a URL in quotes")
    entry, values = ListEntry(line, name), list(record.values())
    for field, places in _columns(tuple(record)).items():
        value = next((values[place] for place in places if values[place] not in (None, "", [])), "")
        if field == "ignore" and isinstance(value, list) and all(isinstance(item, str) for item in value):
            entry.ignore = tuple(value)
        elif field == "ignore" and isinstance(value, str):
            entry.ignore = (value,)
        elif isinstance(value, str) or (field in ("dead_air", "insecure") and isinstance(value, bool)):
            setattr(entry, field, str(value).strip())
        else:
            return entry.warning(f"{field} must be text")
    return entry
