"""The addresses that one attempt has yet to try: its target, and then the entries of playlists."""

import logging
import os
import re
from dataclasses import dataclass
from urllib.parse import unquote

from streamtag.errors import FormatError, LimitError, TransportError
from streamtag.events import Event, Problem
from streamtag.sources.retry import Outcome
from streamtag.sources.settings import Settings
from streamtag.sources.sniff import DashError
from streamtag.transports.hls.fetch import Location
from streamtag.transports.http.url import Url, has_scheme, loggable, redact

_log = logging.getLogger(__name__)

_FILE_URL = re.compile(r"file:(?://[^/]*)?(/.*)", re.IGNORECASE)
_RTP_URL = re.compile(r"\s*(?:rtp|rtsps?)://", re.IGNORECASE)
_URL_WITHOUT_SCHEME = re.compile(r"www\.|[\w.-]+:[0-9]{2,5}(?:/|$)")
_LONGEST_SHOWN_ADDRESS = 200


@dataclass(frozen=True, slots=True)
class PlaylistEntry:
    """An address as a playlist gives it. The target itself is an entry with no playlists."""

    address: str | os.PathLike[str]
    playlists: tuple[Location, ...] = ()
    """The playlists that led here, the outermost first."""
    trusted_url: Url | None = None
    """The URL that the user's headers are meant for."""

    def __str__(self) -> str:
        return redact(str(self.address))[:_LONGEST_SHOWN_ADDRESS]

    def rtp_address(self) -> str | None:
        """The address, if it is of RTP or RTSP. Only a local playlist may have one, since it opens ports."""
        if not (isinstance(self.address, str) and _RTP_URL.match(self.address)):
            return None
        if any(isinstance(playlist, Url) for playlist in self.playlists):
            raise FormatError("a playlist from the network cannot lead to RTP or RTSP; open the entry itself")
        return self.address.strip()

    def location(self) -> Location:
        if not isinstance(self.address, str):
            return os.fspath(self.address)
        playlist = self.playlists[-1] if self.playlists else ""
        if isinstance(playlist, Url):
            return playlist.join(self.address)  # a remote playlist must not lead to a local file
        address = self.address.strip()
        if match := _FILE_URL.fullmatch(address):
            return _first_existing(_unescaped(match[1]), match[1])
        if has_scheme(address):
            return Url.parse(address)
        if playlist:
            return _relative_path(playlist, address)
        if _URL_WITHOUT_SCHEME.match(address) and not os.path.lexists(self.address):
            raise TransportError("there is no such file; if this is a URL, put http:// before it")
        return self.address


class EntryQueue:
    """The entries left to try, and the outcomes of those that failed."""

    def __init__(self, target: str | os.PathLike[str], settings: Settings) -> None:
        self._settings = settings
        self._pending = [PlaylistEntry(target)]
        """The next one is last."""
        self._failures: list[Outcome] = []
        """Those since an entry last played, and any earlier ones that are not yet reported."""
        self._reported = 0
        self._has_played = False

    def pop(self) -> PlaylistEntry | None:
        """None when no entry is left, or too many have failed."""
        if not self._pending or len(self._failures) > self._settings.limits.playlist_failures:
            return None
        entry = self._pending.pop()
        if entry.playlists:
            _log.info("%s: trying the playlist entry %s", loggable(self._settings.name), loggable(entry))
        return entry

    def add(self, addresses: list[str], playlist: Location, parent: PlaylistEntry) -> None:
        """`parent` has led to a playlist, whose entries come next."""
        if _identity(playlist) in map(_identity, parent.playlists):
            raise FormatError("the playlist leads back to itself")
        if len(parent.playlists) >= self._settings.limits.playlist_depth:
            raise LimitError("the playlist is nested deeper than Limits.playlist_depth")
        playlists = (*parent.playlists, playlist)
        self._pending += (PlaylistEntry(each, playlists, parent.trusted_url) for each in reversed(addresses))

    def note_played(self) -> None:
        self._failures, self._reported, self._has_played = self._failures[self._reported :], 0, True

    def note_failure(self, entry: PlaylistEntry, outcome: Outcome) -> None:
        assert outcome.error
        outcome.error.source = str(entry)
        self._failures.append(outcome)
        _log.info("%s: skipping the entry %s", loggable(self._settings.name), loggable(outcome.error))

    def take_problems(self) -> list[Event]:
        """A `Problem` for each failure that is not yet reported."""
        unreported, self._reported = self._failures[self._reported :], len(self._failures)
        messages = (f"passed over the playlist entry {outcome.error}" for outcome in unreported)
        name = self._settings.name
        return [Problem("lost", message, source=name, code="playlist.entry_failed") for message in messages]

    def take_failure(self, *, expects_live: bool) -> Outcome | None:
        """The outcome of the whole playlist, if it has failed.

        If any entry's failure is transient, that one is chosen, so that the playlist is retried.
        """
        if not self._failures or (self._has_played and not expects_live and not self._pending):
            return None
        failures, self._failures = self._failures, []
        if expects_live:  # the entry that played before may come back, though one before it is DASH
            failures.sort(key=lambda each: isinstance(each.error, DashError))
        outcome = next((each for each in failures if each.is_transient), failures[0])
        assert outcome.error
        others = f" ({len(failures) - 1} more failed too)" if len(failures) > 1 else ""
        outcome.error.args = (f"no entry of the playlist plays: {outcome.error}{others}",)
        return outcome


def _identity(playlist: Location) -> Location:
    return playlist if isinstance(playlist, Url) else os.path.realpath(playlist)


def _relative_path(playlist: str, entry: str) -> str:
    """XSPF escapes its entries as URLs, and some writers of M3U do too."""
    folder, entry = os.path.dirname(playlist), entry.replace("\\", "/")
    return _first_existing(os.path.join(folder, entry), os.path.join(folder, _unescaped(entry)))


def _unescaped(path: str) -> str:
    return unquote(path, errors="surrogateescape")


def _first_existing(*paths: str) -> str:
    return next(filter(os.path.lexists, paths), paths[0])
