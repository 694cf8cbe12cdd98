"""CSV with or without a header. Plain URLs are a table of one column."""

import re
from collections.abc import Iterator

from streamtag.monitor.lists.cells import Row, is_address, split_rows
from streamtag.monitor.lists.columns import Header, read_bare_row
from streamtag.monitor.lists.entries import Complaint, Entry
from streamtag.monitor.lists.headings import find_columns

_MOST_TITLE_ROWS = 20
_ADDRESS_LIKE = re.compile(r"://|^\s*(?:[/\\~]|[a-z]:[/\\]|\S+\.[a-z]\S+\s*$)", re.IGNORECASE)
_NOTE = re.compile(r"\W*(?:totals?|notes?|source|exported|generated|updated|end of)\b|(?:\S+\s+){5}\S", re.I)


def read_table(text: str) -> Iterator[Entry | Complaint]:
    delimiter, rows = split_rows(text)
    start = _find_header(rows)
    header: Header | None = None
    for row in rows[:start]:
        if not row.is_comment and any(map(is_address, row.cells)):
            yield Complaint(row.line, "this row is above the header, and is left out")
    for index, row in enumerate(_without_notes(rows[start:])):
        if _is_header(row, least=2 if index else 1):  # again where lists were joined
            header = Header(row, delimiter)
            yield from header.complaints()
        elif not row.is_comment and not _is_blank(row):
            if row.has_open_quote:
                yield Complaint(row.line, "a quote is not closed; the row is read without it")
            yield header.read(row) if header else read_bare_row(row, delimiter)


def _is_blank(row: Row) -> bool:
    return not "".join(row.cells).strip().strip(",;|-= \t")


def _is_header(row: Row, least: int) -> bool:
    if "://" in "".join(row.cells):
        return False
    columns = find_columns(row.cells)
    if row.is_comment:
        return "url" in columns and len(columns) > 1
    return len(columns) > 1 or (least == 1 and "url" in columns)


def _find_header(rows: list[Row]) -> int:
    """The index of the header, or 0. A title may be a heading by chance, so the fullest header wins."""
    best, most, has_stations = 0, 0, False
    filled = (index for index, row in enumerate(rows) if not _is_blank(row))
    for index, _ in zip(filled, range(_MOST_TITLE_ROWS), strict=False):
        row = rows[index]
        if _is_header(row, least=2 if has_stations else 1):
            if (known := len(find_columns(row.cells))) > most:
                best, most = index, known
        elif not row.is_comment and any(map(is_address, row.cells)):
            if most or has_stations:
                break
            has_stations = True
    return best


def _without_notes(rows: list[Row]) -> list[Row]:
    """Below the last station, text is a note if it is set apart by a blank row or reads like one."""
    end = len(rows)
    while end and not any(map(is_address, rows[end - 1].cells)):
        end -= 1
    if not end:
        return rows
    kept, is_apart = rows[:end], False
    for row in rows[end:]:
        is_apart = is_apart or _is_blank(row)
        first, *others = (cell.strip() for cell in row.cells)
        is_text = all(" " in cell or not cell[:1].isalpha() for cell in others)
        has_address = any(_ADDRESS_LIKE.match(cell[:200]) for cell in row.cells)
        if has_address or not (is_text and ((is_apart and " " in first) or _NOTE.match(first))):
            kept.append(row)
    return kept
