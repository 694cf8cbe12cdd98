"""How much a list may hold. Each part takes many times its bytes, so they are counted before any is made."""

from streamtag.errors import LimitError

MOST_BYTES = 256 << 20
MOST_ENTRIES = 200_000  # Radio Browser knows some 60,000
MOST_ROWS = 1_100_000  # a spreadsheet may save all its blank ones
MOST_CELLS = 6_000_000


def check_count(count: int, most: int, things: str) -> None:
    if count > most:
        raise LimitError(f"the station list has more than {most:,} {things}")
