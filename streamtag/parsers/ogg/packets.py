"""Putting the packets of one logical stream together from its pages."""

from streamtag.parsers.ogg.pages import CONTINUED, FULL_SEGMENT, Page
from streamtag.parsers.output import Output


class Assembler:
    def __init__(self, out: Output) -> None:
        self._out = out
        self.begun: bytearray | None = None
        """The start of a packet that goes on in the next page."""

    @property
    def unfinished(self) -> bool:
        return self.begun is not None

    def forget(self) -> None:
        """The pages that come next do not follow from those before."""
        self.begun = None

    def packets(self, page: Page, limit: int, limit_name: str) -> list[bytes]:
        """The packets that end on this page."""
        if not page.lacing:
            return []
        pieces = []
        start = end = 0
        for size in page.lacing:
            end += size
            if size < FULL_SEGMENT:
                pieces.append(page.body[start:end])
                start = end
        begun, self.begun = self.begun, None
        if begun is not None and not page.flags & CONTINUED:
            self._out.problem(
                "damaged", "an Ogg packet is not continued on the next page", code="ogg.packet_not_continued"
            )
        if page.flags & CONTINUED:
            rest = pieces.pop(0) if (finished := bool(pieces)) else page.body
            if begun is not None and len(begun) + len(rest) > limit:
                self._out.problem(
                    "limit", f"an Ogg packet is over Limits.{limit_name}", code="ogg.packet_too_large"
                )
            elif begun is not None:
                begun += rest
                if finished:
                    pieces.insert(0, bytes(begun))
                else:
                    self.begun = begun
            if not finished:
                return pieces
        if page.lacing[-1] == FULL_SEGMENT:
            self.begun = bytearray(page.body[start:])
        if len(page.body) > limit and any(len(piece) > limit for piece in pieces):
            self._out.problem(
                "limit", f"an Ogg packet is over Limits.{limit_name}", code="ogg.packet_too_large"
            )
            return [piece for piece in pieces if len(piece) <= limit]
        return pieces
