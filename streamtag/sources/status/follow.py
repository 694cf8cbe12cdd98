"""The loop that turns a mount's entries in a status document into the events of a stream."""

import logging
import os
import random
from collections.abc import AsyncGenerator, Sequence
from contextlib import AsyncExitStack, aclosing
from dataclasses import replace

import anyio

from streamtag.errors import StreamtagError, TransportError
from streamtag.events import Connected, Disconnected, Event, TagFound
from streamtag.parsers.status.document import Mount
from streamtag.pipeline import BatchGenerator
from streamtag.sources.attempt import shown_headers
from streamtag.sources.retry import Ending, Outcome, PlaybackEndedError, Retry, RetryHistory, Stop, decide
from streamtag.sources.settings import Settings
from streamtag.sources.status.candidates import MountError
from streamtag.sources.status.search import FoundMount, find_mount, outcome_of
from streamtag.sources.status.shared import SharedDocument, is_absent
from streamtag.tags.charset_history import CharsetHistory
from streamtag.tags.status import MountStatus, ServerKind
from streamtag.tags.text import decode_undeclared
from streamtag.tags.track_follower import AdTimer
from streamtag.transports.http.url import loggable

_log = logging.getLogger(__name__)

_FAILURES_BEFORE_A_NEW_SEARCH = 3
_SHORTEST_SEARCH_INTERVAL = 1.0


class StatusFollower:
    """One opened source with `titles="status"`. Its positions are seconds on the clock."""

    def __init__(self, target: str | os.PathLike[str], settings: Settings) -> None:
        self._target = target
        self._settings = settings
        self._opened_at = anyio.current_time()
        self._history = RetryHistory()
        self._charset_history = CharsetHistory()
        self._ad_timer = AdTimer()
        self._last: Mount | None = None
        """What the last tag was made of; None while disconnected."""

    async def run(self) -> BatchGenerator[Event]:
        while True:
            async with AsyncExitStack() as stack:
                try:
                    found = await find_mount(self._target, self._settings, stack)
                except PlaybackEndedError as ended:
                    retry = self._decide(ended.outcome)
                    assert isinstance(retry, Retry)  # nothing is connected, so a `Stop` was raised
                else:
                    async with aclosing(self._poll(found)) as batches:
                        async for batch in batches:
                            yield batch
                    if self._settings.backoff is None:
                        return
                    continue
            delay = max(retry.delay, self._settings.poll, _SHORTEST_SEARCH_INTERVAL)
            yield [self._disconnected(retry.reason, delay)]
            await anyio.sleep(delay)

    async def _poll(self, found: FoundMount) -> AsyncGenerator[Sequence[Event], None]:
        """Ends when the document has gone for good, or at the first failure if reconnection is off."""
        shared, settings = found.document, self._settings
        is_off_air = False
        while True:
            result = await self._read(found)
            if not isinstance(result, Outcome):
                is_off_air = False
                if result:
                    yield result
            else:
                assert result.error
                decision = self._decide(result)
                if isinstance(decision, Stop):
                    yield [self._disconnected(result.error.reason, None)]
                    if decision.error:
                        raise decision.error
                    return
                if not (is_off_air and shared.is_working):  # a mount that stays away is reported once
                    delay = max(shared.due(settings) - anyio.current_time(), 0.001)
                    yield [self._disconnected(decision.reason, delay)]
                is_off_air = shared.is_working
                if shared.failures >= _FAILURES_BEFORE_A_NEW_SEARCH and is_absent(result.error):
                    await anyio.sleep_until(shared.due(settings))
                    return
            await anyio.sleep_until(shared.due(settings))

    async def _read(self, found: FoundMount) -> list[Event] | Outcome:
        try:
            document = await found.document.read(self._settings)
            mount = found.candidate.choose(document)
        except MountError:
            mount = None
        except StreamtagError as error:
            return outcome_of(error.with_traceback(None))
        if mount is None or not mount.has_source:
            return Outcome(Ending.CLOSED, TransportError("the mount has no source"))
        last, self._last = self._last, mount
        events: list[Event] = [] if last else [self._connected(found.document, mount)]
        position = anyio.current_time() - self._opened_at
        # With no audio, only a tag shows that an advert's stated length has passed.
        if self._ad_timer.is_due(position) or mount != last:
            events.append(tag := self._tag(document.server, mount, position))
            if last is None or mount.title != last.title:
                self._ad_timer.note(tag)
        return events

    def _decide(self, outcome: Outcome) -> Retry | Stop:
        """A `Stop` is raised at once, unless a `Disconnected` must come first."""
        outcome = replace(outcome, played=self._last is not None)
        decision = decide(outcome, self._history, self._settings.backoff, random.random())
        if isinstance(decision, Retry):
            self._history = decision.history
            return decision
        assert isinstance(decision, Stop)
        if decision.error and not outcome.played:
            raise decision.error from None
        return decision

    def _connected(self, shared: SharedDocument, mount: Mount) -> Connected:
        name = self._settings.name
        _log.info("%s: reading titles from %s", loggable(name), loggable(shared.url))
        headers = shown_headers(shared.head.texts(self._settings.encoding)) if shared.head else {}
        return Connected(str(shared.url), self._text(mount.station) or None, headers, source=name)

    def _disconnected(self, reason: str, delay: float | None) -> Disconnected:
        self._last, name = None, self._settings.name
        plan = "the source ends" if delay is None else f"retry in {delay:.1f} s"
        _log.info("%s: %s; %s", loggable(name), loggable(reason), plan)
        return Disconnected(reason, delay, source=name)

    def _tag(self, server: ServerKind, mount: Mount, position: float) -> TagFound:
        texts = {"artist": mount.artist, "title": mount.title, "album": mount.album}
        return TagFound(
            "status",
            {name: (self._text(text),) for name, text in texts.items() if text},
            native=MountStatus(server, mount.name, mount.listeners, self._text(mount.artwork) or None),
            position=position,
            source=self._settings.name,
        )

    def _text(self, data: bytes) -> str:
        return decode_undeclared(data, self._settings.encoding, self._charset_history)[0]
