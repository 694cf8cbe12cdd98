"""Passing over damage, for parsers that use only the public members of `Reader` and `Output`."""

from streamtag.parsers.guard import unwatched
from streamtag.parsers.inline_tags.trailing import parse_gap
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader, search_marker_for
from streamtag.parsers.search import Confirm, find_real

_LEAST_STEP = 64 * 1024


def skip_damage(reader: Reader, out: Output, pattern: bytes, confirm: Confirm | None = None) -> Parse[bool]:
    """Pass over the next byte and all before the next sync point; False if the input ends first.

    A sync point is a match of the regular expression that `confirm` agrees with. The bytes before it are
    reported as a problem, except for closing tags at their end, which are read.
    """
    reader, out, confirm = unwatched(reader, out, confirm or _agree)
    marker, step, start = search_marker_for(pattern), max(out.limits.junk_bytes, _LEAST_STEP), 1
    while (yield from reader.fill(1)):
        at = yield from find_real(reader, marker, confirm, start, step)
        if at != 0:
            yield from parse_gap(reader, out, at or min(len(reader.data), step))
        if at is not None:
            return True
        start = 0
    return False


def _agree(reader: Reader, at: int) -> Parse[bool]:
    yield from ()
    return True
