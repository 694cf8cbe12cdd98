"""From the bytes of a status document to its mounts. The kind of server is detected from the content."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

from streamtag.errors import FormatError, LimitError
from streamtag.parsers.status.lenient_json import ILL_FORMED, read_json
from streamtag.tags.status import ServerKind
from streamtag.tags.text import expand_references

OPENING = re.compile(rb"(?:\xef\xbb\xbf)?\s*[\[{<0-9]")
"""How every status document starts."""
_LONGEST_TEXT = 16_384
_MOST_PARTS = 500_000
_ADDRESS = re.compile(r"(?:\w+://[^/]*?(?::([0-9]+))?(?=/|\Z))?(.*)", re.DOTALL)
_PROXIED_PORT = re.compile(r"/radio/[0-9]+(?=/)")
# Bytes that are not UTF-8 are carried as the surrogates from DC80 to DCFF. JSON can spell out the others.
_LONE_SURROGATE = re.compile("[\ud800-\udc7f\udd00-\udfff]")
# Icecast lists a mount that has a fallback even while it has no source, but without these.
_SIGNS_OF_A_SOURCE = ("stream_start", "stream_start_iso8601", "server_type", "audio_info", "title", "artist")
_SEVEN_FIELDS = re.compile(
    r"(?:\A|<body[^<>]{0,200}>)\s*+([0-9]++),([0-9]++),(?:-?[0-9]*+,){4}", re.IGNORECASE
)
_BODY_END = re.compile("</body>|</html>", re.IGNORECASE)
_XML_STREAM = re.compile(r"""<STREAM\s+id=["']?([0-9]+)""", re.IGNORECASE)
_XML_FIELD = re.compile(
    r"<(SONGTITLE|SERVERTITLE|STREAMSTATUS|STREAMPATH|CURRENTLISTENERS)>(.*?)(?:</\1>|\Z)",
    re.IGNORECASE | re.DOTALL,
)


class NotStatusError(FormatError):
    """The response is something other than a status document, such as a web page or audio."""


@dataclass(frozen=True, slots=True)
class Mount:
    """One stream of a server. Its texts are bytes, since each source may read them in its own charset."""

    name: str
    """Empty if the document describes one stream, and does not say which."""
    aliases: tuple[str, ...] = ()
    """The other paths and numbers that it goes by."""
    has_source: bool = True
    listeners: int | None = None
    station: bytes = b""
    artist: bytes = b""
    title: bytes = b""
    album: bytes = b""
    artwork: bytes = b""


class StatusDocument:
    """The mounts of one server."""

    def __init__(self, server: ServerKind, mounts: Iterable[Mount]) -> None:
        self.server = server
        self.mounts = list(mounts)
        self._by_name: dict[str, Mount] = {}
        for mount in sorted(self.mounts, key=lambda mount: not mount.has_source):
            self._by_name.setdefault(mount.name, mount)
        for mount in self.mounts:
            for alias in mount.aliases:
                self._by_name.setdefault(alias, mount)

    def find(self, names: Iterable[str]) -> Mount | None:
        """The mount that goes by the earliest of these names."""
        return next(filter(None, map(self._by_name.get, names)), None)


def read_status(body: bytes) -> StatusDocument:
    """Raises `NotStatusError` for another kind of text, and `FormatError` for one that is beyond repair."""
    if sum(map(body.count, (b"{", b"}", b"[", b"<"))) > _MOST_PARTS:  # each takes many times its bytes
        raise LimitError("the status document has too many parts")
    text = body.decode("utf-8-sig", "surrogateescape").strip("\0 \t\r\n")
    if text.startswith(("{", "[")):
        return _from_json(read_json(text))
    if fields := _SEVEN_FIELDS.search(text, 0, 1024):
        title = _BODY_END.split(text[fields.end() :], 1)[0]
        mount = Mount("", (), fields[2] != "0", _count(fields[1]), title=_bytes(title))
        return StatusDocument("shoutcast1", [mount])
    if "<SHOUTCASTSERVER" in text[:1024].upper():
        return StatusDocument("shoutcast2", map(_shoutcast_mount, _xml_streams(text)))
    raise NotStatusError("this is not a status document")


def _from_json(value: Any) -> StatusDocument:
    match value:
        case {"icestats": stats}:
            sources = _objects(_object(stats).get("source"))
            return StatusDocument("icecast", map(_icecast_mount, sources))
        case {"streams": list(streams)} if "totalstreams" in value or any(map(_is_shoutcast, streams)):
            return StatusDocument("shoutcast2", map(_shoutcast_mount, _objects(streams)))
        case {"station": dict(), "now_playing": _} | [{"station": dict(), "now_playing": _}, *_] | []:
            return StatusDocument("azuracast", map(_azuracast_mount, _objects(value)))
    if _is_shoutcast(value):
        return StatusDocument("shoutcast2", [_shoutcast_mount(value)])
    raise NotStatusError("this is JSON, but not a status document")


def _icecast_mount(source: dict[str, Any]) -> Mount:
    """Only the path of `listenurl` counts. Its host and port are the server's own idea, often `localhost`."""
    listeners = _count(source.get("listeners"))
    artist, title = _bytes(source.get("artist")), _bytes(source.get("title"))
    if not (artist or title):
        title = _bytes(source.get("display-title") or source.get("yp_currently_playing"))
    return Mount(
        _port_and_path(source.get("listenurl") or source.get("mount"))[1],
        has_source=bool(listeners or title) or any(key in source for key in _SIGNS_OF_A_SOURCE),
        listeners=listeners,
        station=_bytes(source.get("server_name")),
        artist=artist,
        title=title.removeprefix(artist + b" - ") if artist else title,  # some encoders send it twice
    )


def _is_shoutcast(value: Any) -> bool:
    return isinstance(value, dict) and ("songtitle" in value or "streamstatus" in value)


def _shoutcast_mount(stream: dict[str, Any]) -> Mount:
    path = _port_and_path(stream.get("streampath"))[1]
    return Mount(
        _text(stream.get("id")),
        (path,) if path else (),
        stream.get("streamstatus") not in ("0", False),
        _count(stream.get("currentlisteners")),
        station=_bytes(stream.get("servertitle")),
        title=_bytes(stream.get("songtitle")),
    )


def _xml_streams(text: str) -> list[dict[str, Any]]:
    """The streams with the keys of the JSON form. An XML parser would refuse a bare `&` in a title."""
    if "</SHOUTCASTSERVER" not in text[-1024:].upper():
        raise FormatError(f"{ILL_FORMED}: it is cut short")
    server, *parts = _XML_STREAM.split(text)
    if not parts and "<STREAMSTATS" not in server.upper():
        return [_xml_fields(server)]
    return [{"id": sid, **_xml_fields(part)} for sid, part in zip(parts[::2], parts[1::2], strict=True)]


def _xml_fields(text: str) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, value in _XML_FIELD.findall(text):
        value = value.strip()[:_LONGEST_TEXT]
        is_literal = value.startswith("<![CDATA[") and value.endswith("]]>")
        fields.setdefault(name.lower(), value[9:-3] if is_literal else expand_references(value))
    return fields


def _azuracast_mount(playing: dict[str, Any]) -> Mount:
    """A station counts as one mount, since all of its own play the same."""
    station, listeners = _object(playing.get("station")), _object(playing.get("listeners"))
    song = _object(_object(playing.get("now_playing")).get("song"))
    aliases = [_text(station.get("id"))]
    urls = (mount.get("url") for mount in _objects(station.get("mounts")))
    for port, path in map(_port_and_path, (station.get("listen_url"), station.get("hls_url"), *urls)):
        if proxied := _PROXIED_PORT.match(path):
            aliases.append(proxied[0])
        elif port:  # every station's own port has a `/radio.mp3`
            aliases += [f"/radio/{port}", f":{port}{path}"]
        else:
            aliases.append(path)
    artist, title = _bytes(song.get("artist")), _bytes(song.get("title"))
    return Mount(
        _text(station.get("shortcode") or station.get("id")),
        tuple(filter(None, aliases)),
        playing.get("is_online") is not False,
        _count(listeners.get("current", listeners.get("total"))),
        _bytes(station.get("name")),
        artist if title else b"",
        title or _bytes(song.get("text")),
        _bytes(song.get("album")),
        _bytes(song.get("art")),
    )


def _object(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _objects(value: Any) -> list[dict[str, Any]]:
    """One object, or those in an array."""
    return [item for item in (value if isinstance(value, list) else [value]) if isinstance(item, dict)]


def _bytes(value: Any) -> bytes:
    """Icecast writes the title `True` as a boolean."""
    text = str(value).strip()[:_LONGEST_TEXT] if isinstance(value, str | bool) else ""
    return _LONE_SURROGATE.sub("\ufffd", text).encode("utf-8", "surrogateescape")


def _text(value: Any) -> str:
    return _bytes(value).decode("utf-8", "replace")


def _count(value: Any) -> int | None:
    return int(value) if isinstance(value, str) and value.isdecimal() and len(value) < 10 else None


def _port_and_path(url: Any) -> tuple[str | None, str]:
    found = _ADDRESS.match(_text(url))
    assert found  # it matches any text
    return found[1], unquote(found[2].partition("?")[0])
