"""The length of an Ogg file from its last page, where the input can seek."""

import re

from streamtag.parsers.inline_tags.trailing import find_trailers
from streamtag.parsers.ogg.logical_stream import LogicalStream
from streamtag.parsers.ogg.pages import (
    LARGEST_PAGE,
    PAGE_START,
    Page,
    granule_before,
    page_at,
    report_cut_page,
)
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader

_TAIL_SIZES = (9 * 1024, LARGEST_PAGE + 1024, 2 * LARGEST_PAGE)
_FIRST_PAGE = re.compile(rb"OggS\0[\2\6]")


def skip_to_the_end(
    reader: Reader, out: Output, stream: LogicalStream, page: Page, serials: set[int], audio_start: int
) -> Parse[bool]:
    """From `page`, an early one. False, with nothing changed, if the pages must be walked after all."""
    here = reader.offset
    is_short_link = _has_first_page(reader.data)
    tags = yield from find_trailers(reader, out, _TAIL_SIZES[0])
    end, trailers = tags.start, reader.offset - tags.start
    for size in _TAIL_SIZES:
        tail = yield from reader.tail(trailers + size, out.limits.tail_bytes)
        last, before, audio_end, is_chain = _last_page(tail, page.serial, serials)
        if last or is_chain or len(tail) < trailers + size:
            break
    if last and len(serials) == 1 and not out.mode.is_expensive(end, here):
        # Files that were joined may share a serial number. Then the pages are too few for the bytes.
        usual = max(page.size, last.size, len(tail) // tail.count(b"OggS"))
        is_chain = end - here > 1.5 * usual * (last.sequence - page.sequence)
    timeline = stream.timeline
    if last and not (is_chain or is_short_link or timeline.is_wrong) and timeline.can_follow(last, before):
        stream.skip_to(last)
        rest = tail[audio_end : len(tail) - trailers]
        out.totals.duration, out.totals.audio_size = out.position, end - len(rest) - audio_start
        if PAGE_START.pattern.match(rest):
            report_cut_page(out, end - len(rest))
        elif rest.strip(b"\0"):
            out.skipped(end - len(rest), end)
    elif out.mode.is_expensive(end, here):
        out.length_is_unknown("Ogg", here)
    else:
        reader.seek(here)
        return False
    tags.emit(out)
    return True


def _has_first_page(data: bytes | bytearray) -> bool:
    first = _FIRST_PAGE.search(data)
    return first is not None and page_at(data, first.start()) is not None


def _last_page(tail: bytes, serial: int, serials: set[int]) -> tuple[Page | None, int, int, bool]:
    """The stream's last page that should have a time, and the granule position before it.

    Then where the last page of all ends, and whether a link has begun.
    """
    if _has_first_page(tail):
        return None, -1, 0, True
    at, end = len(tail), 0
    while (at := tail.rfind(b"OggS", 0, at)) >= 0:
        if page := page_at(tail, at):
            end = end or at + page.size
            if page.serial not in serials:
                return None, -1, end, True
            if page.serial == serial and (page.granule >= 0 or page.packet_count):
                return page, granule_before(tail, at, page), end, False
    return None, -1, end, False
