"""Suggesting `--titles status` for a station whose stream has no titles."""

from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, suppress

import anyio
from anyio.abc import TaskGroup

from streamtag.cli.terminal import note
from streamtag.errors import TransportError
from streamtag.events import Connected, Event, TagFound, Track
from streamtag.stages.concurrent import background_tasks
from streamtag.tags.titles import sent_text
from streamtag.transports.http.url import Url

_SECONDS_WITHOUT_A_TITLE = 10.0


class StatusHint:
    """Makes the suggestion once: when a live stream has had no title for a while, or none had by the end."""

    def __init__(self, tasks: TaskGroup) -> None:
        self._tasks = tasks
        self._live: set[str] = set()
        self._titled: set[str] = set()
        self._is_given = False

    def see(self, event: Event) -> Event:
        if isinstance(event, Track) or (isinstance(event, TagFound) and _has_title(event)):
            self._titled.add(event.source)
        elif isinstance(event, Connected) and _is_station(event) and event.source not in self._live:
            self._live.add(event.source)
            self._tasks.start_soon(self._wait_for_title, event.source)
        return event

    def finish(self) -> None:
        if self._live and not self._titled:
            self._give()

    async def _wait_for_title(self, source: str) -> None:
        await anyio.sleep(_SECONDS_WITHOUT_A_TITLE)
        if source not in self._titled:
            self._give()

    def _give(self) -> None:
        if not self._is_given:
            self._is_given = True
            note("the stream has sent no title, but its server may have them: try --titles status")


def _is_station(event: Connected) -> bool:
    return event.live and event.url.startswith(("http://", "https://"))


def _has_title(tag: TagFound) -> bool:
    """An ignored title counts too. So does any status tag, since the advice has then been taken."""
    return tag.format == "status" or bool(sent_text(tag).strip("- "))


@asynccontextmanager
async def suggesting_status() -> AsyncIterator[StatusHint]:
    """After an error nothing is suggested, so that it stays the one message."""
    async with background_tasks() as tasks:
        hint = StatusHint(tasks)
        try:
            yield hint
        except anyio.get_cancelled_exc_class():
            hint.finish()
            raise
        hint.finish()


def note_documents(targets: Iterable[str]) -> None:
    """For targets that have failed as streams."""
    from streamtag.sources.status.candidates import is_document

    for target in targets:
        with suppress(TransportError):
            if is_document(Url.parse(target)):
                note("to read a status document, give --titles status")
                return
