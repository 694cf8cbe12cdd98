"""From tags to tracks."""

import re
from collections.abc import Iterable

from streamtag.events import Disconnected, Event, PcmBlock, SourceEnded, TagFound, Track, changed
from streamtag.pipeline import Batches, BatchGenerator, Stage, linear
from streamtag.tags.titles import compile_expression, compile_pattern, read_title, sent_text

_HANDLED = TagFound, PcmBlock, Disconnected


def tracks(
    *,
    pattern: str | re.Pattern[str] | None = None,
    ignore: Iterable[str | re.Pattern[str]] = (),
    repeat_on_reconnect: bool = False,
) -> Stage[Event, Event]:
    """Add a `Track` after each tag that changes its source's artist, title or advert mark.

    Each `PcmBlock` gets the latest as its `track`, whether `decode` comes before this stage or after it.

    Args:
        pattern: For a station that does not send `Artist - Title`: a template such as
            `{title} by {artist}`, or a regular expression with such named groups.
        ignore: Regular expressions for slogans and the like, searched for in any case. A title that holds
            one is no track.
        repeat_on_reconnect: Give the first track after each `Disconnected` even if it has not changed.
    """
    splitter = None if pattern is None else compile_pattern(pattern)
    unwanted = [
        compile_expression(expression, re.IGNORECASE) if isinstance(expression, str) else expression
        for expression in ([ignore] if isinstance(ignore, str) else ignore)
    ]

    def track_of(tag: TagFound) -> Track | None:
        title, text = read_title(tag, splitter), sent_text(tag)
        if title is None:
            return None
        shown = " - ".join(filter(None, (title.artist, title.title)))
        if any(expression.search(text) or expression.search(shown) for expression in unwanted):
            return None
        parts = title.artist, title.title, title.album, title.artwork, title.ad
        return Track(*parts, text, position=tag.position, source=tag.source)

    async def transform(batches: Batches[Event]) -> BatchGenerator[Event]:
        playing: dict[str, Track] = {}
        reconnected: dict[str, bool] = {}
        async for batch in batches:
            events: list[Event] = []
            for event in batch:
                events.append(event)
                if not isinstance(event, _HANDLED):
                    continue
                last = playing.get(event.source)
                if isinstance(event, TagFound):
                    track = track_of(event)
                    if track and (reconnected.pop(event.source, False) or not _is_same(track, last)):
                        playing[event.source] = track
                        events.append(track)
                elif isinstance(event, PcmBlock):
                    events[-1] = changed(event, track=last) if last else event
                elif isinstance(event, SourceEnded):
                    playing.pop(event.source, None)
                    reconnected.pop(event.source, None)
                elif repeat_on_reconnect and last:
                    reconnected[event.source] = True
            yield events

    return Stage(linear(transform))


def _is_same(track: Track, last: Track | None) -> bool:
    return last is not None and (track.artist, track.title, track.ad) == (last.artist, last.title, last.ad)


async def _attach_tracks(batches: Batches[Event]) -> BatchGenerator[Event]:
    playing: dict[str, Track] = {}
    async for batch in batches:
        events = list(batch)
        for index, event in enumerate(events):
            if isinstance(event, Track):
                playing[event.source] = event
            elif isinstance(event, SourceEnded):
                playing.pop(event.source, None)
            elif isinstance(event, PcmBlock) and event.source in playing:
                events[index] = changed(event, track=playing[event.source])
        yield events


attach_tracks: Stage[Event, Event] = Stage(linear(_attach_tracks))
"""Gives each `PcmBlock` the `Track` that came last before it. `decode` ends with this."""
