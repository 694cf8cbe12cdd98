"""Telling a restarted encoder from a stale copy of the playlist."""

import pytest

from streamtag.transports.hls.cursor import SegmentCursor
from streamtag.transports.hls.playlist import read_hls


def copy(first, last, *, duration=2.0, second=None, marked=(), size=None):
    """`second` is when the run began."""
    text = f"#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXT-X-MEDIA-SEQUENCE:{first}\n"
    for number in range(first, last + 1):
        text += "#EXT-X-DISCONTINUITY\n" * (number in marked)
        if second is not None:
            text += f"#EXT-X-PROGRAM-DATE-TIME:2026-01-01T00:00:{second + 2 * number:02}.000+0000\n"
        text += f"#EXTINF:{duration},\n" + f"#EXT-X-BYTERANGE:{size}@{size and size * number}\n" * bool(size)
        text += f"{number}.ts\n"
    return read_hls(text)


CASES = {
    "other durations": ([copy(0, 2), copy(0, 0, duration=1.98), copy(0, 1, duration=1.98)], "012|01"),
    "other dates": ([copy(0, 2, second=0), copy(0, 0, second=8), copy(0, 1, second=8)], "012|01"),
    "other dates, caught up": ([copy(0, 1, second=0), copy(0, 2, second=8)], "01|012"),
    "other marks": ([copy(0, 2, marked=[1]), copy(0, 1)], "012|01"),
    "other ranges": ([copy(0, 2, size=100), copy(0, 0, size=90)], "012|0"),
    "window falls": ([copy(1, 2), copy(0, 3, duration=1.98)], "12|0123"),
    "stale": ([copy(0, 2), copy(0, 1), copy(1, 3)], "0123"),
    "stale, dated": ([copy(0, 1, second=0), copy(2, 3, second=0), copy(0, 1, second=0)], "0123"),
    "dates that drift": ([copy(0, 2, second=0), copy(0, 1, second=2), copy(1, 3, second=1)], "0123"),
    "a clock that is set": ([copy(2, 4, second=0), copy(3, 5, second=30), copy(4, 6, second=30)], "23456"),
    "a clock that is set, all kept": ([copy(0, 2, second=0), copy(0, 3, second=4)], "0123"),
    "two origins": ([copy(2, 4, second=0), copy(3, 5, second=0), copy(2, 4, second=4)], "2345"),
    "a mark dropped from the first": ([copy(1, 3), copy(0, 2, marked=[1]), copy(2, 4)], "1234"),
    "a duration revised": ([copy(0, 1), copy(0, 2, duration=1.98)], "012"),
    "old run, ahead": ([copy(5, 7), copy(0, 0), copy(5, 7), copy(0, 1)], "567|01"),
    "old run, overlapping": (
        [copy(0, 2), copy(0, 0, duration=1.98), copy(0, 2), copy(0, 1, duration=1.98)],
        "012|01",
    ),
    "old run, adjacent": (
        [copy(0, 2, second=0), copy(1, 3, second=0), copy(0, 0, second=9), copy(1, 3, second=0)],
        "0123|0",
    ),
    "a new run just like the old": ([copy(2, 3), copy(0, 1), copy(2, 3), copy(3, 4)], "23|01234"),
    "two restarts": ([copy(0, 1), copy(2, 3), copy(0, 1), copy(2, 3), copy(0, 1)], "0123|0123|01"),
}


@pytest.mark.parametrize(("copies", "expected"), CASES.values(), ids=CASES)
def test_what_is_played(copies, expected):
    cursor, played = SegmentCursor(), ""
    for playlist in copies:
        update = cursor.update(playlist)
        assert not update.missed
        played += "|" * update.restarted
        for segment in update.segments:
            played += str(segment.sequence)
            cursor.done(segment)
    assert played == expected
