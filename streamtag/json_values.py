"""From Python's and NumPy's values to JSON's types."""

import math
import os
import sys
from base64 import b64encode
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import fields, is_dataclass
from datetime import UTC, date, datetime, time, timedelta
from enum import Enum
from functools import lru_cache
from typing import Any

_PLAIN_JSON_TYPES = frozenset({str, int, bool, type(None)})
_MAX_PATH_LENGTH = 200


class Serialisable:
    """The base of `Event`, by which this module knows a dataclass whose `to_json` gives its JSON form."""

    __slots__ = ()


class _NoJsonFormError(TypeError):
    """Names the field at fault. Each container adds its step to the path as the error rises."""

    owner = path = ""

    def add_step(self, owner: object, step: str) -> None:
        self.owner, self.path = type(owner).__name__, (step + self.path)[:_MAX_PATH_LENGTH]

    def __str__(self) -> str:
        return f"{self.owner}{self.path}: {self.args[0]}" if self.path else str(self.args[0])


def jsonable(value: object) -> Any:
    """`value` in JSON's types, as docs/events.md lists them. NaN and the infinities become None."""
    if type(value) in _PLAIN_JSON_TYPES:
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, datetime):
        return value.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
    if isinstance(value, Enum):
        return jsonable(value.value)
    if isinstance(value, (str, int)):  # a union would be built at every call
        return value
    if isinstance(value, (bytes, bytearray, memoryview)):
        return b64encode(bytes(value)).decode("ascii")
    if isinstance(value, Mapping):
        return _json_members(value, ((_json_key(key), item) for key, item in value.items()), "[{!r}]")
    if isinstance(value, Sequence):
        return list(_json_members(value, enumerate(value), "[{}]").values())
    if is_dataclass(type(value)):
        return _json_object(value)
    return jsonable(_simplified(value))


def _json_object(value: Any) -> Any:
    if not issubclass(type(value), Serialisable):
        return json_fields(value)
    # A user's own `to_json` may return anything.
    is_ours = value.to_json.__module__ == "streamtag.events"
    return value.to_json() if is_ours else jsonable(value.to_json())


def json_fields(value: Any, **changes: object) -> dict[str, Any]:
    names = field_names(value.__class__)
    return _json_members(value, ((name, changes.get(name, getattr(value, name))) for name in names), ".{}")


def _json_members(owner: object, members: Iterable[tuple[Any, object]], step: str) -> dict[Any, Any]:
    result = {}
    for key, value in members:
        try:
            result[key] = value if type(value) in _PLAIN_JSON_TYPES else jsonable(value)
        except _NoJsonFormError as error:
            error.add_step(owner, step.format(key))
            raise
        except RecursionError:
            raise _NoJsonFormError("a value that contains itself has no JSON form") from None
    return result


def _json_key(key: object) -> object:
    if isinstance(converted := jsonable(key), (list, dict)):
        raise _NoJsonFormError(f"a key of type {type(key).__name__} has no JSON form")
    return converted


def _simplified(value: Any) -> object:
    """The rarer types, as ones that `jsonable` knows. A module that is not loaded can have made no value."""
    if (numpy := sys.modules.get("numpy")) and isinstance(value, (numpy.ndarray, numpy.generic)):
        match value.dtype.kind:
            case "f":
                return value.astype(float).tolist()
            case "m":
                return value / numpy.timedelta64(1, "s")
            case "M":
                return numpy.datetime_as_string(value, unit="ms", timezone="UTC")
            case kind if kind != "c":
                return value.tolist()
    if isinstance(value, Set):
        try:
            return sorted(value)
        except TypeError:
            return sorted(value, key=repr)
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, (date, time)):
        return value.isoformat()
    if isinstance(value, timedelta):
        return value.total_seconds()
    if (uuid := sys.modules.get("uuid")) and isinstance(value, uuid.UUID):
        return str(value)
    raise _NoJsonFormError(f"{type(value).__name__} has no JSON form")


@lru_cache(maxsize=256)
def field_names(kind: Any) -> tuple[str, ...]:
    return tuple(member.name for member in fields(kind))
