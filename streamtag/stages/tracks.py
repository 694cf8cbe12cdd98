"""From tags to tracks."""

import re
from collections.abc import Iterable

from streamtag.events import Disconnected, Event, TagFound, Track
from streamtag.pipeline import Batches, BatchGenerator, Stage, linear
from streamtag.tags.titles import compile_expression, compile_pattern, read_title, sent_text


def tracks(
    *,
    pattern: str | re.Pattern[str] | None = None,
    ignore: Iterable[str | re.Pattern[str]] = (),
    repeat_on_reconnect: bool = False,
) -> Stage[Event, Event]:
    """Add a `Track` after each tag that changes its source's artist, title or advert mark.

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
        playing: dict[str, tuple[str | None, str | None, bool]] = {}
        async for batch in batches:
            events: list[Event] = []
            for event in batch:
                events.append(event)
                if repeat_on_reconnect and isinstance(event, Disconnected):
                    playing.pop(event.source, None)
                elif isinstance(event, TagFound) and (track := track_of(event)):
                    identity = track.artist, track.title, track.ad
                    if playing.get(track.source) != identity:
                        playing[track.source] = identity
                        events.append(track)
            yield events

    return Stage(linear(transform))
