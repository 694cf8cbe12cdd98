"""From tags to tracks."""

import math
import re
from collections.abc import Iterable

from streamtag.events import (
    Connected,
    Disconnected,
    Event,
    Header,
    Packet,
    PcmBlock,
    SourceEnded,
    TagFound,
    Track,
    TrackEnded,
    changed,
)
from streamtag.pipeline import Batches, BatchGenerator, Stage, linear
from streamtag.tags.titles import compile_expression, compile_pattern
from streamtag.tags.track_follower import TrackFollower

_HANDLED = TagFound, PcmBlock, Header, Connected, Disconnected


def tracks(
    *,
    pattern: str | re.Pattern[str] | None = None,
    ignore: Iterable[str | re.Pattern[str]] = (),
    repeat_on_reconnect: bool = False,
) -> Stage[Event, Event]:
    """Add a `Track` after each tag that changes its source's artist, title or advert mark.

    Add a `TrackEnded` where an advert ends with no new track: at a blank or ignored title, at an end marker,
    or after its stated length.

    Each `PcmBlock` gets what is playing as its `track`, whether `decode` comes before this stage or after.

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

    async def transform(batches: Batches[Event]) -> BatchGenerator[Event]:
        followers: dict[str, TrackFollower] = {}
        counting: set[str] = set()  # the sources whose follower has a deadline
        async for batch in batches:
            events: list[Event] = []
            for event in batch:
                if not isinstance(event, _HANDLED) and not (
                    counting and isinstance(event, Packet) and event.source in counting
                ):
                    events.append(event)
                    continue
                name = event.source
                if not (follower := followers.get(name)):
                    follower = TrackFollower(splitter, unwanted, repeat_on_reconnect=repeat_on_reconnect)
                    followers[name] = follower
                events += follower.feed(event)
                if isinstance(event, PcmBlock) and follower.track:
                    events[-1] = changed(event, track=follower.track)
                elif isinstance(event, SourceEnded):
                    del followers[name]
                if follower.deadline < math.inf and name in followers:
                    counting.add(name)
                else:
                    counting.discard(name)
            yield events

    return Stage(linear(transform))


async def _attach_tracks(batches: Batches[Event]) -> BatchGenerator[Event]:
    playing: dict[str, Track] = {}
    async for batch in batches:
        events = list(batch)
        for index, event in enumerate(events):
            if isinstance(event, Track):
                playing[event.source] = event
            elif isinstance(event, SourceEnded | TrackEnded):
                playing.pop(event.source, None)
            elif isinstance(event, PcmBlock) and event.source in playing:
                events[index] = changed(event, track=playing[event.source])
        yield events


attach_tracks: Stage[Event, Event] = Stage(linear(_attach_tracks))
"""Gives each `PcmBlock` the `Track` that plays at its start. `decode` ends with this."""
