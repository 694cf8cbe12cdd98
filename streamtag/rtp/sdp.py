"""Session descriptions (RFC 8866) of an audio stream."""

import hashlib
import re
from base64 import b64decode, b64encode
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from streamtag.errors import FormatError
from streamtag.rtp import rfc5215
from streamtag.rtp.packet import Address
from streamtag.rtp.payload import Configuration, Dialect
from streamtag.rtp.payloads.base import PayloadFormat
from streamtag.rtp.payloads.table import (
    STATIC_FORMATS,
    VORBIS,
    read_format,
    supported_encodings,
    why_unplayable,
)
from streamtag.rtp.vorb import Vorb
from streamtag.vorbis.comments import pack_comment, unpack_comment
from streamtag.vorbis.headers import Identification, read_identification, write_identification

_LINE = re.compile(r"([a-zA-Z])[ \t]*=[ \t]*(.*)")
_MEDIA = re.compile(r"(audio|video)\s+([0-9]{1,5})(?:/[0-9]+)?\s+(\S+)(.*)", re.IGNORECASE)
_BY_TYPE = re.compile(r"([0-9]{1,3})\s+(.*)")
_CHANNELS = re.compile(r"[0-9]{1,3}\s+vorbis\s*/\s*[0-9]{1,9}\s*/\s*([0-9]{1,3})", re.IGNORECASE)
_PROTOCOLS = ("RTP/AVP", "RTP/AVPF", "RTP/AVP/UDP")
_MAX_STREAMS = 64
# People paste it from GStreamer's caps, with their type, quotes and escapes.
_CONFIGURATION = re.compile(
    r"""(?:^|[\s;])configuration\\?\s*=\s*(?:\\?\(string\\?\))?[\\"']*([^;"']*)""", re.IGNORECASE
)
_REPORT_BANDWIDTH = re.compile(r"RR\s*:\s*([0-9]{1,12})", re.IGNORECASE)
_BASE64 = re.compile(r"[A-Za-z0-9+/]+=*;?")
_INTEGER = re.compile(r"-?[0-9]{1,9}")
_IPV4_MULTICAST = re.compile(r"2(?:2[4-9]|3[0-9])\.[0-9]")
_BITRATES = ("bitrate_max", "bitrate_norm", "bitrate_min")
_Lines = list[tuple[str, str]]


@dataclass(frozen=True, slots=True)
class SessionDescription:
    """The parts of an SDP that describe one audio stream."""

    host: str
    port: int
    payload_types: frozenset[int]
    """Those of Vorbis, which `sample_rate`, `configurations` and `uri` are about."""
    sample_rate: int
    rtcp_port: int | None = None
    """None for the next port; the same as `port` if RTCP is multiplexed."""
    configurations: Mapping[int, Configuration] = field(default_factory=dict)
    uri: str | None = None
    attributes: tuple[tuple[str, str], ...] = ()
    """The stream's, and then the session's."""
    formats: tuple[PayloadFormat, ...] = ()
    """All of the stream's, including any that cannot be played."""
    media_attributes: tuple[tuple[str, str], ...] = ()
    session_attributes: tuple[tuple[str, str], ...] = ()
    wants_reports: bool = True
    """False if `b=RR:0` leaves receivers no bandwidth for RTCP (RFC 3556)."""

    @property
    def dialect(self) -> Dialect | None:
        return "rfc5215" if self.configurations else "draft-02" if self.get("md5key") else None

    @property
    def source_filters(self) -> list[str]:
        """The values of `a=source-filter`. The stream's own replace those of the session."""
        for attributes in self.media_attributes, self.session_attributes:
            if values := [value for name, value in attributes if name == "source-filter"]:
                return values
        return []

    def get(self, name: str) -> str | None:
        return next((value for key, value in self.attributes if key == name), None)

    def draft_configuration(self, setup: bytes, header_file: Vorb | None) -> Configuration:
        """The headers from a codebook and the draft's attributes, which override the header file's."""
        base = header_file and read_identification(header_file.identification)
        bitrates = base.bitrates if base else (0, 0, 0)
        most, nominal, least = (
            self._number(name, rate) for name, rate in zip(_BITRATES, bitrates, strict=True)
        )
        short, long = (
            self._number(f"bsz{index}", base.block_sizes[index] if base else None) for index in (0, 1)
        )
        are_exponents = 0 <= short <= long <= 15  # as in VORB
        sizes = (1 << short, 1 << long) if are_exponents else (short, long)
        channels = self._number("channels", base.channels if base else None)
        rate = base.sample_rate if base else self.sample_rate
        identification = write_identification(Identification(channels, rate, (most, nominal, least), sizes))
        return Configuration(identification, self._comment(header_file and header_file.comment), setup)

    def _number(self, name: str, default: int | None) -> int:
        text = self.get(name)
        if text is not None and _INTEGER.fullmatch(text):
            return int(text)
        if text is None and default is not None:
            return default
        raise FormatError(f"the SDP's a={name} is missing or is not a number")

    def _comment(self, from_file: bytes | None) -> bytes:
        meta = [
            (key[5:].upper().encode(), value.encode())
            for key, value in self.attributes
            if key.startswith("meta_")
        ]
        vendor, *older = unpack_comment(from_file or b"") or [b""]
        stated = dict(meta)
        kept = [comment for comment in older if comment.partition(b"=")[0].upper() not in stated]
        comments = [name + b"=" + value for name, value in meta if name != b"VENDOR"]
        return pack_comment([stated.get(b"VENDOR", vendor), *comments, *kept]) if meta or from_file else b""


def read_sdp(text: str) -> SessionDescription:
    """The text's Vorbis stream, or else its first audio stream that can be played. Raises `FormatError`."""
    session, *media = _sections(text)
    if not media:
        raise FormatError("this is not an SDP file: it has no m= line")
    shared = _formats(session, [])
    streams = [
        _Stream(lines, medium, _formats(lines, medium[4].split(), shared))
        for lines in media[:_MAX_STREAMS]
        if (medium := _MEDIA.match(lines[0][1]))
    ]
    if playable := [stream for stream in streams if stream.is_playable]:
        return _describe(min(playable, key=lambda stream: stream.rank), session)
    formats = [format for stream in streams for format in stream.formats]
    names = list(dict.fromkeys(why_unplayable(format) or str(format) for format in formats))
    found = f", only {', '.join(names[:8])}" if names else ""
    raise FormatError(f"the SDP describes no audio that can be played{found}; {supported_encodings()}")


class _Stream(NamedTuple):
    """One `m=` section."""

    lines: _Lines
    medium: re.Match[str]
    formats: list[PayloadFormat]

    @property
    def vorbis(self) -> list[PayloadFormat]:
        return [format for format in self.formats if format.encoding == VORBIS]

    @property
    def is_playable(self) -> bool:
        is_audio = self.medium[1].lower() == "audio"
        return any(
            (is_audio or each.encoding == "MP2T") and not why_unplayable(each) for each in self.formats
        )

    @property
    def rank(self) -> tuple[bool, bool]:
        return self.medium[3].upper() not in _PROTOCOLS, not self.vorbis


def _sections(text: str) -> list[_Lines]:
    """The session's lines, and then each medium's, which start with its `m=`."""
    sections: list[list[list[str]]] = [[]]
    for line in map(str.strip, re.split(r"[\r\n]+", text)):
        lines = sections[-1]
        if match := _LINE.fullmatch(line):
            if match[1].lower() == "m":
                sections.append([])
            sections[-1].append([match[1].lower(), match[2]])
        elif lines and lines[-1][1].startswith("fmtp") and _BASE64.fullmatch(line):  # wrapped by an editor
            lines[-1].append(line)
    return [[(kind, "".join(parts)) for kind, *parts in lines] for lines in sections]


def _attributes(lines: _Lines) -> list[tuple[str, str]]:
    pairs = (value.partition(":") for kind, value in lines if kind == "a")
    return [(name.strip().lower(), value.strip()) for name, _, value in pairs]


def _formats(lines: _Lines, listed: list[str], shared: Iterable[PayloadFormat] = ()) -> list[PayloadFormat]:
    """The listed static types, the `shared` ones of the session, and each `a=rtpmap`, even if unlisted."""
    values: dict[str, dict[int, str]] = {"rtpmap": {}, "fmtp": {}}
    for name, value in _attributes(lines):
        if name in values and (match := _BY_TYPE.match(value)) and int(match[1]) < 128:
            values[name].setdefault(int(match[1]), match[2])
    numbers = map(_leading_number, listed)
    formats = {number: STATIC_FORMATS[number] for number in numbers if number in STATIC_FORMATS}
    formats.update((format.payload_type, format) for format in shared)
    for number, encoding in values["rtpmap"].items():
        if format := read_format(number, encoding, values["fmtp"].get(number, "")):
            formats[number] = format
    return list(formats.values())


def _describe(stream: _Stream, session: _Lines) -> SessionDescription:
    port, protocol, vorbis = int(stream.medium[2]), stream.medium[3].upper(), stream.vorbis
    if protocol not in _PROTOCOLS:
        raise FormatError(f"the SDP's stream is {protocol}; only plain RTP over UDP is supported")
    lines = stream.lines + session  # the session's lines are defaults for the medium
    first, attributes = dict(reversed(lines)), _attributes(lines)
    types = frozenset(format.payload_type for format in vorbis)
    configurations = {}
    for name, value in attributes:
        if name == "fmtp" and _leading_number(value) in types and (found := _CONFIGURATION.search(value)):
            configurations.update(_read_configuration(found[1]))
    named = dict(reversed(attributes))
    rtcp_port = port if "rtcp-mux" in named else _leading_number(named.get("rtcp", ""))
    if max(port, rtcp_port or 0) > 65535:
        raise FormatError("the SDP's port is out of range")
    host = "".join(first.get("c", "").split()[2:3]).partition("/")[0]
    maps = (_CHANNELS.match(value) for name, value in attributes if name == "rtpmap")
    channels = [("channels", match[1]) for match in maps if match]
    bandwidths = (_REPORT_BANDWIDTH.fullmatch(value) for kind, value in lines if kind == "b")
    return SessionDescription(
        host,
        port,
        types,
        vorbis[0].clock_rate if vorbis else 0,
        rtcp_port,
        configurations,
        first.get("u") if vorbis else None,
        (*attributes, *channels),
        formats=tuple(stream.formats),
        media_attributes=tuple(_attributes(stream.lines)),
        session_attributes=tuple(_attributes(session)),
        wants_reports=next((int(match[1]) > 0 for match in bandwidths if match), True),
    )


def _leading_number(text: str) -> int | None:
    return int(match[0]) if (match := re.match(r"[0-9]{1,9}", text)) else None


def _read_configuration(text: str) -> dict[int, Configuration]:
    try:
        return rfc5215.read_packed_headers(b64decode(re.sub(r"[^A-Za-z0-9+/]", "", text) + "=="))
    except (ValueError, FormatError) as error:
        raise FormatError(f"the SDP's configuration cannot be read: {error}") from None


def write_sdp(
    address: Address,
    rtcp_port: int | None,
    ttl: int,
    payload_type: int,
    dialect: Dialect,
    ident: int,
    configuration: Configuration,
    uri: str | None = None,
) -> str:
    host, port = address
    channels, rate, bitrates, (short, long) = read_identification(configuration.identification)
    family = "IP6" if ":" in host else "IP4"
    lines = [
        "v=0",
        f"o=- 0 0 IN {family} {'::1' if ':' in host else '127.0.0.1'}",
        "s=streamtag",
        *([f"u={uri}"] if uri else []),
        f"c=IN {family} {host}" + (f"/{ttl}" if _IPV4_MULTICAST.match(host) else ""),
        "t=0 0",
        f"m=audio {port} RTP/AVP {payload_type}",
    ]
    if rtcp_port:
        lines.append("a=rtcp-mux" if rtcp_port == port else f"a=rtcp:{rtcp_port}")
    if dialect == "rfc5215":
        packed = b64encode(rfc5215.write_packed_headers(ident, configuration)).decode()
        lines += [
            f"a=rtpmap:{payload_type} vorbis/{rate}/{channels}",
            f"a=fmtp:{payload_type} configuration={packed}",
        ]
    else:
        vendor = (unpack_comment(configuration.comment) or [b""])[0].decode(errors="replace")
        attributes = {
            "rtpmap": f"{payload_type} vorbis/{rate}",
            "md5key": md5_key(configuration.setup),
            **dict(zip(_BITRATES, bitrates, strict=True)),
            "bsz0": short,
            "bsz1": long,
            "channels": channels,
            "meta_vendor": "".join(filter(str.isprintable, vendor))[:200] or "unknown",
        }
        lines += (f"a={name}:{value}" for name, value in attributes.items())
    return "".join(line + "\r\n" for line in lines)


def md5_key(codebook: bytes) -> str:
    return hashlib.md5(codebook, usedforsecurity=False).hexdigest()
