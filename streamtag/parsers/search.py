"""Finding a sync word that is real, without trying each of millions that are false.

Real frames are mostly audio, so a cluster of sync words is junk. A search that has failed often enough skips
to the far side of each cluster. At its end it goes back over its last skip, where the audio may have begun.
"""

import re
from collections.abc import Callable
from functools import cache
from typing import TypeAlias

from streamtag.parsers.reader import Marker, Parse, Reader

Confirm: TypeAlias = Callable[[Reader, int], Parse[bool]]
"""Whether the match at an index is what it looks like."""

_FAILURES_BEFORE_SKIPPING = 256
_TRIES_A_SKIP = 4
_CLUSTER_SPACING = 64
_LONGEST_SKIP = 4096
_WINDOW = 256 * 1024


def find_real(reader: Reader, marker: Marker, confirm: Confirm, start: int, stop: int) -> Parse[int | None]:
    """The first confirmed match from index `start` and before `stop`. Nothing is consumed."""
    failures, skip = 0, None
    while (at := (yield from reader.find(marker, start, stop))) is not None:
        if (yield from confirm(reader, at)):
            break
        failures, start = failures + 1, at + 1
        if failures > _FAILURES_BEFORE_SKIPPING and failures % _TRIES_A_SKIP == 0:
            farthest = min(stop, at + _LONGEST_SKIP)
            yield from reader.fill(farthest)
            if cluster := _cluster(marker).match(reader.data, at, farthest):
                skip, start = (start, cluster.end()), cluster.end()
    passed = (yield from _try_each(reader, marker, confirm, *skip)) if skip else None
    return at if passed is None else passed


def advance_to_real(reader: Reader, marker: Marker, confirm: Confirm, before: int = 1 << 62) -> Parse[bool]:
    """Pass over bytes until a confirmed match is first; False at the stream's end or the offset `before`."""
    while reader.offset < before and (yield from reader.fill(1)):
        span = min(_WINDOW, before - reader.offset)
        at = yield from find_real(reader, marker, confirm, 0, span)
        reader.drop(span if at is None else at)
        if at is not None:
            return True
    return False


def _try_each(reader: Reader, marker: Marker, confirm: Confirm, start: int, stop: int) -> Parse[int | None]:
    while (at := (yield from reader.find(marker, start, stop))) is not None:
        if (yield from confirm(reader, at)):
            return at
        start = at + 1
    return None


@cache
def _cluster(marker: Marker) -> re.Pattern[bytes]:
    """From one match, up to the last of those that follow closely."""
    return re.compile(rb"(?:.{1,%d}(?=%s))+" % (_CLUSTER_SPACING, marker.pattern.pattern), re.DOTALL)
