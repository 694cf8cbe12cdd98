"""Finding a sync word that is real, without trying each of millions that are false.

Real frames are mostly audio, so a crowd of sync words is junk. A search that has failed often enough leaps to
the far side of each crowd. Where it ends, it goes back over its last leap, in which the audio may have begun.
"""

import re
from collections.abc import Callable
from functools import cache
from typing import TypeAlias

from streamtag.parsers.reader import Marker, Parse, Reader

Confirm: TypeAlias = Callable[[Reader, int], Parse[bool]]
"""Whether the match at an index is what it looks like."""

_PATIENCE = 256
_TRIES_A_LEAP = 4
_CROWD_SPACING = 64
_LONGEST_LEAP = 4096
_WINDOW = 256 * 1024


def find_real(reader: Reader, marker: Marker, confirm: Confirm, start: int, stop: int) -> Parse[int | None]:
    """The first confirmed match from index `start` and before `stop`. Nothing is consumed."""
    failures, leap = 0, None
    while (at := (yield from reader.find(marker, start, stop))) is not None:
        if (yield from confirm(reader, at)):
            break
        failures, start = failures + 1, at + 1
        if failures > _PATIENCE and failures % _TRIES_A_LEAP == 0:
            farthest = min(stop, at + _LONGEST_LEAP)
            yield from reader.fill(farthest)
            if crowd := _crowd(marker).match(reader.data, at, farthest):
                leap, start = (start, crowd.end()), crowd.end()
    passed = (yield from _try_each(reader, marker, confirm, *leap)) if leap else None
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
def _crowd(marker: Marker) -> re.Pattern[bytes]:
    """From one match, up to the last of those that follow closely."""
    return re.compile(rb"(?:.{1,%d}(?=%s))+" % (_CROWD_SPACING, marker.pattern.pattern), re.DOTALL)
