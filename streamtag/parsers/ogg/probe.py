"""The length of an Ogg file from its last page, where the input can seek."""

from collections.abc import Iterator

from streamtag.parsers.context import Context
from streamtag.parsers.ogg.pages import FIRST, LARGEST_PAGE, PAGE_START, Page, page_at
from streamtag.parsers.ogg.stream import AudioStream
from streamtag.parsers.reader import Parse, Reader
from streamtag.parsers.trailers import parse_trailers

_TAIL_SIZES = (12 * 1024, LARGEST_PAGE + 1024, 2 * LARGEST_PAGE)
_WORTH_WALKING = 128 * 1024


def skip_to_the_end(
    reader: Reader, context: Context, stream: AudioStream, page: Page, serials: set[int]
) -> Parse[bool]:
    """`page` is the first of audio. False, with nothing changed, if the pages must be walked after all."""
    here, events = reader.offset, len(context.events)
    end = yield from parse_trailers(reader, context)
    trailers = reader.offset - end
    ours: list[Page] = []
    is_chain = False
    for size in _TAIL_SIZES:
        tail = yield from reader.tail(trailers + size, context.limits.tail_bytes)
        pages = list(_pages(tail))
        ours = [each for each in pages if each.serial == page.serial and each.granule >= 0]
        is_chain = any(each.flags & FIRST or each.serial not in serials for each in pages)
        if ours or is_chain or len(tail) < trailers + size:
            break
    if ours and not is_chain and len(serials) == 1 and not context.is_remote:
        # Files that were joined may share a serial number. Then there are more bytes than pages to hold them.
        usual = max(each.size for each in (page, *ours))
        is_chain = end - here > 1.5 * usual * (ours[-1].sequence - page.sequence)
    if ours and not is_chain:
        stream.skip_to(ours[-1])
        context.duration, context.audio_size = context.position, end - page.offset
        if tail[pages[-1].offset + pages[-1].size : len(tail) - trailers].strip(b"\0"):
            context.problem("truncated", "the file ends inside an Ogg page, or in foreign bytes", end)
        return True
    if context.is_remote and end - here > _WORTH_WALKING:
        context.problem(
            "unsupported", "the length of this Ogg file cannot be known without reading all of it", here
        )
        return True
    del context.events[events:]
    reader.seek(here)
    return False


def _pages(data: bytes) -> Iterator[Page]:
    at = 0
    while match := PAGE_START.pattern.search(data, at):
        page = page_at(data, match.start())
        at = match.start() + (page.size if page else 1)
        if page:
            yield page
