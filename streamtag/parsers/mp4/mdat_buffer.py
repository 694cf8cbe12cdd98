"""The `mdat` boxes that come before the `moov` that explains them."""

from bisect import bisect_right
from collections.abc import Callable
from operator import itemgetter

from streamtag.errors import LimitError
from streamtag.parsers.mp4.boxes import ENDLESS, Box, read_at
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader
from streamtag.parsers.spool import Spool

_KEPT_ENDS = 4
_MOST_BOXES = 65536


def needs_faststart(amount: str) -> LimitError:
    return LimitError(
        f"the MP4 file has {amount} before its header (moov), and this input cannot seek: "
        "give it as a local file, or rewrite it with `ffmpeg -i IN -c copy -movflags faststart OUT`"
    )


class MdatBuffer:
    """Only their places, where the reader can seek. A pipe spools them whole if packets are wanted.

    If not, it keeps their ends for the sake of chapter titles: FFmpeg puts those first, and mp4v2 last.
    """

    def __init__(self, out: Output) -> None:
        self._out, self._boxes = out, 0
        self._is_whole = out.mode.packets
        self._pieces: list[tuple[int, bytes]] = []
        self.spans: list[tuple[int, int]] = []
        self._spool = Spool(out)
        self._spooled_at: dict[int, int] = {}
        """Where each span is in the spool, by its start."""

    def keep(self, reader: Reader, box: Box) -> Parse[None]:
        self._boxes += 1
        if self._boxes > _MOST_BOXES:
            if self._boxes == _MOST_BOXES + 1 and self._is_whole:
                self._out.problem(
                    "limit",
                    f"over {_MOST_BOXES} mdat boxes come before moov",
                    box.start,
                    code="mp4.too_many_mdat_boxes",
                )
            return
        self.spans.append((box.body, box.end))
        if box.end != ENDLESS and reader.size is None:
            yield from (self._keep_whole if self._is_whole else self._keep_ends)(reader, box)

    def _keep_whole(self, reader: Reader, box: Box) -> Parse[None]:
        if not self._spool.has_room(box.end - box.body):
            raise needs_faststart(f"more audio than Limits.{self._spool.limit_name}")
        self._spooled_at[box.body] = self._spool.size
        yield from reader.skip(box.body - reader.offset)
        yield from self._spool.add(reader, box.end - box.body)

    def _keep_ends(self, reader: Reader, box: Box) -> Parse[None]:
        at, size = box.body, self._out.limits.tail_bytes // 4 // _KEPT_ENDS
        for start in (box.body, box.end - 2 * size, box.end - size):
            start = max(start, at)
            at = min(start + size, box.end)
            if start < at:
                if len(self._pieces) == _KEPT_ENDS:
                    del self._pieces[1]
                self._pieces.append((start, (yield from read_at(reader, start, at - start))))

    def covers(self, at: int, size: int) -> bool:
        count = bisect_right(self.spans, (at, ENDLESS))
        return count > 0 and at + size <= self.spans[count - 1][1]

    def replay(self, parse: Callable[[Reader], Parse[None]], start: int, end: int) -> Parse[None]:
        """Run `parse` on one of the `spans` of a pipe."""
        return self._spool.replay(parse, self._spooled_at[start], start, end)

    def read(self, at: int, size: int) -> Parse[bytes]:
        """As much as was kept."""
        if self._is_whole and self.covers(at, 1):
            start, end = self.spans[bisect_right(self.spans, (at, ENDLESS)) - 1]
            return (yield from self._spool.read(self._spooled_at[start] + at - start, min(size, end - at)))
        found = b""
        for number in range(max(0, bisect_right(self._pieces, at, key=itemgetter(0)) - 1), len(self._pieces)):
            start, data = self._pieces[number]
            if len(found) == size or not 0 <= (index := at + len(found) - start) < len(data):
                break
            found += data[index : index + size - len(found)]
        return found
