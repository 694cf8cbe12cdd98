"""A worker's events as NATS messages, and back. Workers and monitors of any release must understand these."""

import json
from datetime import datetime
from typing import Any, TypeVar

from streamtag.events import Connected, Disconnected, Event, Header, Silence, Track, TrackEnded
from streamtag.monitor.cluster.protocol import MAX_NUMBER, parse
from streamtag.monitor.models import MAX_TEXT_LENGTH, DeadAir, Observation, Recheck
from streamtag.transports.nats.events import OutgoingEvent

Number = TypeVar("Number", int, float)

# The first release had no `recheck` key: its workers and monitors know a recheck by these words alone.
# This is the only message whose wording is read, so it can never change.
_FIRST_RELEASE_RECHECK_REASON = "connecting again to check for garbage"


def encode_event(observation: Observation) -> OutgoingEvent:
    event = observation.event
    body = event.to_json()
    if isinstance(event, Recheck):
        body |= {"reason": _FIRST_RELEASE_RECHECK_REASON, "recheck": True}
    return OutgoingEvent(event.type, event.source, observation.time, json.dumps(body).encode())


def decode_event(data: bytes, time: datetime) -> Event:
    """Read the fields that the history uses. A type that it does not use becomes a plain `Event`.

    Raises:
        ValueError: The message is not an event.
    """
    body = parse(data)
    if not isinstance(body, dict) or not isinstance(body.get("type"), str):
        raise ValueError("no type")
    source = _name(body, "source")
    match body["type"]:
        case Track.type:
            artist, title, album, artwork = (
                _text(body, key) for key in ("artist", "title", "album", "artwork")
            )
            text = _text(body, "text") or ""
            return Track(artist, title, album, artwork, bool(body.get("ad")), text, time, source=source)
        case TrackEnded.type:
            return TrackEnded(source=source)
        case Header.type:
            bitrate = None if body.get("bitrate") is None else _number(body, "bitrate", int)
            return Header("", _name(body, "codec"), 0, 0, bitrate, source=source)
        case Connected.type:
            return Connected("", source=source)
        case Disconnected.type:
            reason = _text(body, "reason") or ""
            is_recheck = body.get("recheck", reason == _FIRST_RELEASE_RECHECK_REASON)
            return (Recheck if is_recheck else Disconnected)(reason, source=source)
        case Silence.type if body.get("end") is None:
            return DeadAir(0.0, duration=_number(body, "duration", float), source=source)
        case Silence.type:
            return Silence(0.0, _number(body, "end", float), source=source)
    return Event(source=source)


def _text(body: dict[str, Any], key: str) -> str | None:
    value = body.get(key)
    if value is not None and not isinstance(value, str):
        raise ValueError(f"{key} is not text")
    return value and value[:MAX_TEXT_LENGTH]


def _name(body: dict[str, Any], key: str) -> str:
    """Text that identifies something, so it cannot be cut or repaired."""
    value = body.get(key)
    if not isinstance(value, str) or len(value) > MAX_TEXT_LENGTH:
        raise ValueError(f"{key} is not a name")
    value.encode()  # raises for a lone surrogate, which SQLite refuses
    return value


def _number(body: dict[str, Any], key: str, kind: type[Number]) -> Number:
    value = body.get(key) or 0
    if not (isinstance(value, int | kind) and 0 <= value < MAX_NUMBER):
        raise ValueError(f"{key} is out of range")
    return kind(value)
