"""Finding the status document of a target, without opening its audio."""

import logging
import os
from contextlib import AsyncExitStack
from dataclasses import replace
from typing import NamedTuple

from streamtag.errors import FormatError, HttpError, StreamtagError, TransportError
from streamtag.parsers.status.document import NotStatusError
from streamtag.sources.entries import EntryQueue, PlaylistEntry
from streamtag.sources.retry import Ending, Outcome, PlaybackEndedError, is_busy
from streamtag.sources.settings import Settings
from streamtag.sources.sniff import PeekableReader, read_opening
from streamtag.sources.status.candidates import (
    Candidate,
    MountError,
    candidates,
    is_document,
    without_playlist_suffix,
)
from streamtag.sources.status.shared import (
    SharedDocument,
    is_known_to_work,
    open_document,
    request_headers,
)
from streamtag.transports.files.read import open_file
from streamtag.transports.hls.fetch import Location
from streamtag.transports.http.client import get
from streamtag.transports.http.connection import BrokenConnectionError, NoResponseError
from streamtag.transports.http.cookies import CookieJar
from streamtag.transports.http.url import Url, loggable, redact
from streamtag.transports.inflate import GunzipReader

_log = logging.getLogger(__name__)


class FoundMount(NamedTuple):
    """A document that lists the target's mount, and how to pick that mount again."""

    document: SharedDocument
    candidate: Candidate


def outcome_of(error: StreamtagError) -> Outcome:
    is_broken = isinstance(error, BrokenConnectionError | NoResponseError)
    return Outcome(Ending.INTERRUPTED, error) if is_broken else Outcome.of_error(error)


async def find_mount(target: str | os.PathLike[str], settings: Settings, stack: AsyncExitStack) -> FoundMount:
    """The document stays open on `stack`. Raises `PlaybackEndedError` if there is none."""
    entries = EntryQueue(target, settings)
    own_stream: tuple[Url, Url] | None = None
    failure: Outcome | None = None
    while entry := entries.pop():
        try:
            location = entry.location()
            if isinstance(location, Url):
                entry = replace(entry, trusted_url=(trusted_url := entry.trusted_url or location))
                if (stream := without_playlist_suffix(location)) is None:
                    fragment = str(entry.address).strip().partition("#")[2]
                    return await _search_server(location, fragment, trusted_url, settings, stack)
                own_stream = own_stream or (stream, trusted_url)
            entries.add(*await _read_playlist(location, entry, settings), entry)
        except StreamtagError as error:
            if entry.playlists:
                entries.note_failure(entry, outcome_of(error))
            else:
                failure = outcome_of(error)
    failure = failure or entries.take_failure(expects_live=True)
    assert failure
    # A server that does not know its own address writes playlists that lead nowhere.
    if own_stream and not failure.is_transient:
        try:
            return await _search_server(own_stream[0], "", own_stream[1], settings, stack)
        except StreamtagError as error:
            _log.debug("%s: beside the playlist: %s", loggable(settings.name), loggable(error))
    raise PlaybackEndedError(failure)


async def _read_playlist(
    location: Location, entry: PlaylistEntry, settings: Settings
) -> tuple[list[str], Location]:
    found: object = None
    if isinstance(location, Url):
        options = replace(settings.http, cookies=CookieJar())
        async with get(location, options, entry.trusted_url, request_headers(location, options)) as response:
            location = response.url
            found = await read_opening(PeekableReader(GunzipReader(response)), settings)
    else:
        async with open_file(location) as file:
            found = await read_opening(PeekableReader(file), settings)
    if not isinstance(found, list):
        raise FormatError("titles from a status document need a station's URL, or a playlist of them")
    return found, location


async def _search_server(
    url: Url, fragment: str, trusted_url: Url, settings: Settings, stack: AsyncExitStack
) -> FoundMount:
    guesses = candidates(url, fragment)
    known = {each.prefix for each in guesses if is_known_to_work(each.url, trusted_url, settings.http)}
    errors: list[tuple[Candidate, StreamtagError]] = []
    for candidate in guesses:
        works = is_known_to_work(candidate.url, trusted_url, settings.http)
        if candidate.prefix is not None and candidate.prefix in known and not works:
            continue  # the kind of server at this prefix is known, and is another
        async with AsyncExitStack() as trial:
            shared = await trial.enter_async_context(open_document(candidate.url, trusted_url, settings.http))
            try:
                document = await shared.read(settings)
                known.add(candidate.prefix)
                mount = candidate.choose(document)
            except StreamtagError as error:
                if is_document(url) or _ends_search(error):
                    raise
                _log.debug("%s: %s: %s", loggable(settings.name), loggable(candidate.url), loggable(error))
                errors.append((candidate, error.with_traceback(None)))
                continue
            stack.push_async_exit(trial.pop_all())
        if mount.name:  # it must stay this one when the server's other mounts come and go
            candidate = replace(candidate, names=(mount.name,), takes_only=False)
        return FoundMount(shared, candidate)
    raise _likeliest_cause(url, errors)


def _ends_search(error: StreamtagError) -> bool:
    """Whether the server cannot be reached, or has asked us to wait."""
    if isinstance(error, HttpError):
        return error.status == 429 or (is_busy(error) and error.retry_after is not None)
    return isinstance(error, TransportError) and not outcome_of(error).is_transient


def _likeliest_cause(url: Url, errors: list[tuple[Candidate, StreamtagError]]) -> StreamtagError:
    def rank(error: StreamtagError) -> tuple[bool, bool, bool]:
        return outcome_of(error).is_transient, isinstance(error, MountError), not _is_missing(error)

    candidate, error = max(errors, key=lambda pair: rank(pair[1]))
    if _is_missing(error):
        return FormatError(
            f"{url.authority} has no status document of Icecast, SHOUTcast or AzuraCast; "
            "if it is elsewhere, give its URL as the target"
        )
    if not isinstance(error, MountError):
        error.args = (f"{redact(candidate.url.target)}: {error.reason}",)
    return error


def _is_missing(error: StreamtagError) -> bool:
    return isinstance(error, NotStatusError) or (isinstance(error, HttpError) and error.status in (400, 404))
