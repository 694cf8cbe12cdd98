"""What the responses to DESCRIBE, SETUP and PLAY say about the audio stream."""

import re
from dataclasses import dataclass, field, replace
from urllib.parse import quote

from streamtag.errors import FormatError
from streamtag.rtp.rtsp.messages import RtspMessage
from streamtag.rtp.sdp import SessionDescription, read_sdp

_ORIGIN = re.compile(r"[A-Za-z]+://[^/?]*")
_VISIBLE_ASCII = "".join(map(chr, range(0x21, 0x7F)))
_NPT = r"((?:[0-9]{1,9}:){0,2}[0-9]{1,12}(?:\.[0-9]*)?)"
_RANGE = re.compile(rf"npt\s*[=:]\s*{_NPT}?\s*-\s*{_NPT}", re.IGNORECASE)
_CLOCK_RANGE = re.compile(r"clock\s*=\s*([0-9]{8}T[0-9.]+Z)-([0-9]{8}T[0-9.]+Z)")


@dataclass(frozen=True, slots=True)
class Presentation:
    """The audio stream that a server describes. Its URLs are only named in requests, never connected to."""

    description: SessionDescription
    stream_url: str = field(repr=False)
    """For SETUP."""
    aggregate_url: str = field(repr=False)
    """For every later request."""


def read_presentation(response: RtspMessage, url: str) -> Presentation:
    """`url` is that of the DESCRIBE. Raises `FormatError`."""
    text = response.body.decode("utf-8", "replace").lstrip("\ufeff").replace("\0", "")
    # The transport is chosen by SETUP, whatever the SDP says.
    description = read_sdp(re.sub(r"(?i)\b(?:TCP/RTP/AVP|RTP/AVP/TCP)\b", "RTP/AVP", text))
    stated = response.header("content-base") or response.header("content-location")
    base = _origin(url) + stated if stated.startswith("/") else stated if _origin(stated) else url
    session_control = dict(description.session_attributes).get("control", "*")
    aggregate = stream = _control_url(base, session_control)
    if (control := dict(description.media_attributes).get("control", "*")) != "*":
        stream = _control_url(aggregate if _origin(session_control) else base, control)
    # Without its `u=`, the server cannot have us fetch from another host.
    return Presentation(replace(description, uri=None), _escaped(stream), _escaped(aggregate))


def _origin(url: str) -> str:
    return found[0] if (found := _ORIGIN.match(url)) else ""


def _control_url(base: str, control: str) -> str:
    """Servers expect a relative control to be appended, even after a query, as FFmpeg and live555 do."""
    if control in ("", "*"):
        return base
    if _origin(control):
        return control
    if control.startswith("?"):
        return base + control
    path = base.removeprefix(_origin(base)).partition("?")[0].rstrip("/")
    if control.startswith(path + "/"):
        return _origin(base) + control
    return base.removesuffix("/") + "/" + control.removeprefix("/")


def _escaped(url: str) -> str:
    return quote(url, safe=_VISIBLE_ASCII, errors="surrogateescape")


def read_duration(text: str) -> float | None:
    """The seconds in a range: None if it is open, as a live stream's is; infinite if it ends at a date."""
    if found := _RANGE.search(text):
        seconds = _seconds(found[2]) - _seconds(found[1] or "0")
        return seconds if seconds > 0 else None
    found = _CLOCK_RANGE.search(text)
    return float("inf") if found and found[2] > found[1] else None


def _seconds(npt: str) -> float:
    return sum(float(part) * 60.0**place for place, part in enumerate(reversed(npt.split(":"))))


@dataclass(frozen=True, slots=True)
class ChosenTransport:
    """A `Transport` header. Its `source` and `destination` are not read, so no other host is used."""

    channels: tuple[int, int] | None
    """For RTP and RTCP, if they are interleaved."""
    server_ports: tuple[int, int] | None


def read_transport(text: str, *, asked_for_tcp: bool) -> ChosenTransport:
    protocol, *parameters = (part.strip() for part in text.lower().partition(",")[0].split(";"))
    if "multicast" in parameters:
        raise FormatError("the server sends this stream only by multicast, which is not supported with RTSP")
    channels, ports = _pair(parameters, "interleaved", 0, 255), _pair(parameters, "server_port", 1, 65535)
    if protocol.endswith("/tcp") or (asked_for_tcp and not ports):
        channels = channels or (0, 1)
    return ChosenTransport(channels, ports)


def _pair(parameters: list[str], name: str, least: int, most: int) -> tuple[int, int] | None:
    for parameter in parameters:
        if found := re.fullmatch(name + r"=([0-9]{1,5})(?:-([0-9]{1,5}))?", parameter):
            first = int(found[1])
            pair = first, int(found[2] or min(first + 1, most))
            return pair if least <= min(pair) and max(pair) <= most else None
    return None
