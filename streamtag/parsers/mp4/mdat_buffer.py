"""The `mdat` boxes that come before the `moov` that explains them."""

from bisect import bisect_right
from operator import itemgetter

from streamtag.errors import LimitError
from streamtag.parsers.mp4.boxes import ENDLESS, Box, read_at
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader

_KEPT_ENDS = 4
_MOST_BOXES = 65536
_STEP = 1 << 20


def needs_faststart(amount: str) -> LimitError:
    return LimitError(
        f"the MP4 file has {amount} before its header (moov), and this input cannot seek: "
        "give it as a local file, or rewrite it with `ffmpeg -i IN -c copy -movflags faststart OUT`"
    )


class MdatBuffer:
    """Only their places, where the reader can seek. A pipe keeps them whole if packets are wanted.

    If not, it keeps their ends for the sake of chapter titles: FFmpeg puts those first, and mp4v2 last.
    """

    def __init__(self, out: Output) -> None:
        self._out, self._boxes = out, 0
        self._is_whole, self._room = out.mode.packets, out.limits.tail_bytes
        self._pieces: list[tuple[int, bytes]] = []
        self.spans: list[tuple[int, int]] = []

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
        self._room -= box.end - box.body
        if self._room < 0:
            raise needs_faststart("more audio than Limits.tail_bytes")
        for start in range(box.body, box.end, _STEP):
            if not (piece := (yield from read_at(reader, start, min(_STEP, box.end - start)))):
                return
            self._pieces.append((start, piece))

    def _keep_ends(self, reader: Reader, box: Box) -> Parse[None]:
        at, size = box.body, self._room // 4 // _KEPT_ENDS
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

    def read(self, at: int, size: int) -> bytes:
        """As much as was kept."""
        found = b""
        for number in range(max(0, bisect_right(self._pieces, at, key=itemgetter(0)) - 1), len(self._pieces)):
            start, data = self._pieces[number]
            if len(found) == size or not 0 <= (index := at + len(found) - start) < len(data):
                break
            found += data[index : index + size - len(found)]
        return found
