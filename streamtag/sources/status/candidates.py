"""From a URL to the places where its status document may be, and the mount that it means. No I/O."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from urllib.parse import parse_qsl, quote, unquote

from streamtag.errors import FormatError
from streamtag.parsers.status.document import Mount, StatusDocument
from streamtag.transports.http.url import Url, loggable

_DOCUMENT = re.compile(
    r"/(?:stats|statistics|7\.html)$|\.(?:xsl|json|xml)$|/api/nowplaying(?:/[^/]*)?$",
    re.IGNORECASE,
)
_PLAYLIST = re.compile(r"\.(?:m3u|pls|xspf|asx)$", re.IGNORECASE)
_AZURACAST = re.compile(r"/(?:listen|hls|public)/([^/]+)(?=/|$)|/radio/[0-9]+(?=/|$)")
_NUMBERED_STREAM = re.compile(r"/stream/([0-9]+)/?$")
_DEFAULT_STREAMS = ("/", "/stream", "/listen", "/index.html")
_MOST_PREFIXES = 2
_MOST_LISTED = 20


class MountError(FormatError):
    """The document does not list the mount, or lists several and none was chosen."""


@dataclass(frozen=True, slots=True)
class Candidate:
    """An address that may hold the document, and how to pick the mount from it."""

    url: Url
    names: tuple[str, ...] = ()
    """What the mount may be called, the likeliest first."""
    takes_only: bool = False
    """Whether a document's only mount will do, whatever it is called."""
    prefix: str | None = None
    """The path under which the server may be. Once one answers there, other guesses are skipped."""

    def choose(self, document: StatusDocument) -> Mount:
        mounts = document.mounts
        if mount := document.find(self.names):
            return mount
        if len(mounts) == 1 and (self.takes_only or not (mounts[0].name or mounts[0].aliases)):
            return mounts[0]
        if not mounts:
            raise MountError("the status document lists no mounts")
        names = [loggable(mount.name or "".join(mount.aliases))[:80] for mount in mounts[:_MOST_LISTED]]
        listed = ", ".join(names) + (f" and {len(mounts) - len(names)} more" if mounts[len(names) :] else "")
        if self.names and not self.takes_only:
            raise MountError(f"the status document has no mount {loggable(self.names[0])}; it has {listed}")
        raise MountError(
            f"the status document has the mounts {listed}: choose one, as in {self.url}#{names[0]}"
        )


def is_document(url: Url) -> bool:
    return bool(_DOCUMENT.search(_path(url)))


def without_playlist_suffix(url: Url) -> Url | None:
    """For a playlist's URL, the stream that Icecast or SHOUTcast would make it for; otherwise None."""
    path, mark, query = url.target.partition("?")
    return replace(url, target=_PLAYLIST.sub("", path) + mark + query) if _PLAYLIST.search(path) else None


def candidates(url: Url, fragment: str = "") -> list[Candidate]:
    """`url` is of a stream or of a document. `fragment` names the mount, whatever the URL says."""
    found = [_given(url)] if is_document(url) else list(_guesses(url))
    if name := unquote(fragment):
        return [replace(each, names=(name, f"/{name}"), takes_only=False) for each in found]
    return found


def _path(url: Url) -> str:
    return url.target.partition("?")[0]


def _query(url: Url) -> dict[str, str]:
    return dict(parse_qsl(url.target.partition("?")[2]))


def _given(url: Url) -> Candidate:
    path, _, query = url.target.partition("?")
    # Icecast's page for people has the same content. Without `mount=`, one request serves all its mounts.
    path = re.sub(r"/status\.xsl$", "/status-json.xsl", path)
    query = "&".join(part for part in query.split("&") if not part.startswith("mount="))
    whole = replace(url, target=f"{path}?{query}" if query else path)
    if mount := _query(url).get("mount"):
        return Candidate(whole, ("/" + mount.removeprefix("/"),))
    sid = _query(url).get("sid")
    return Candidate(whole, (sid,) if sid else (), takes_only=not (sid and path.endswith("/statistics")))


def _guesses(url: Url) -> Iterator[Candidate]:
    def at(target: str) -> Url:
        return replace(url, target=target)

    names: tuple[str, ...]
    query = _query(url)
    path = _path(url).partition(";")[0]  # SHOUTcast ignores what follows
    if "mp" in query:  # Centova Cast's proxy has the mount there
        path = f"{path.rstrip('/')}/{quote(query['mp'].partition(';')[0].lstrip('/'))}"
    if station := _AZURACAST.match(path):
        names = (unquote(station[1] or station[0]), unquote(path))
        yield Candidate(at("/api/nowplaying"), names)
        if station[1]:  # the list has only the public stations
            yield Candidate(at(f"/api/nowplaying/{station[1]}"), names, takes_only=True)
    for prefix, rest in _splits(path):
        names = (rest, unquote(path), rest.rstrip("/") or "/")
        yield Candidate(at(f"{prefix}/status-json.xsl"), names, rest == "/", prefix)

    sid = query["sid"] if re.fullmatch("[0-9]+", query.get("sid", "")) else None
    if numbered := _NUMBERED_STREAM.search(path):
        sid, path = numbered[1], path[: numbered.start() + 1]
    for prefix, rest in _splits(path):
        is_default, is_nested = rest in _DEFAULT_STREAMS, "/" in rest[1:]
        names = (sid,) if sid else (rest, "1") if is_default else (rest,)
        # A server with one stream plays it at any path.
        yield Candidate(at(f"{prefix}/statistics?json=1"), names, not (sid or is_nested), prefix)
        if not is_nested:  # these may not say which stream they describe, so it must be the nearest server
            stats = f"{prefix}/stats?sid={sid or 1}"
            for target in (f"{stats}&json=1", stats):
                yield Candidate(at(target), names, bool(sid) or is_default, prefix)
            seven = f"{prefix}/7.html" + ("" if sid in (None, "1") else f"?sid={sid}")
            yield Candidate(at(seven), names, True, prefix)
    if not station:
        names = (unquote(path), f":{url.port}{unquote(path)}")
        yield Candidate(at("/api/nowplaying"), names, path == "/", "")


def _splits(path: str) -> Iterator[tuple[str, str]]:
    """Where a proxy may have put the server, and the mount's path from there. The longest prefix is first."""
    slashes = [index for index, char in enumerate(path) if char == "/" and index]
    for index in (*reversed(slashes[-_MOST_PREFIXES:]), 0):
        yield path[:index], unquote(path[index:])
