"""CSV with or without a header. Plain URLs are a table of one column."""

import re
from collections.abc import Iterator

from streamtag.monitor.lists.cells import Row, is_address, is_address_end, split_rows
from streamtag.monitor.lists.entries import ListEntry, ListWarning
from streamtag.monitor.lists.headings import find_columns, resembled_option
from streamtag.tags.text import check_encoding

_MAX_TITLE_ROWS = 20
_ADDRESS_LIKE = re.compile(r"://|^\s*(?:[/\\~]|[a-z]:[/\\]|\S+\.[a-z]\S+\s*$)", re.IGNORECASE)
_NOTE = re.compile(r"\W*(?:totals?|notes?|source|exported|generated|updated|end of)\b|(?:\S+\s+){5}\S", re.I)
_MAX_COLUMNS = 200
_MAX_IGNORE_CELL = 1 << 17
_BARE_OPTIONS = ("encoding", "pattern", "ignore", "dead_air", "titles", "insecure")
_NOT_A_NAME = re.compile(r"$|note|comment|remark|genre|tag|countr|lang|desc|home|web|bitrate|codec", re.I)
_EXPRESSION_PIECE = re.compile(r"\\.|\[[^\]\n]{1,200}\]|.", re.DOTALL)
_TOO_MANY = "more cells than the header has: put quotes around a cell that holds {!r}"


def read_table(text: str) -> Iterator[ListEntry | ListWarning]:
    delimiter, rows = split_rows(text)
    start = _find_header(rows)
    header: ColumnLayout | None = None
    for row in rows[:start]:
        if not row.is_comment and any(map(is_address, row.cells)):
            yield ListWarning(row.line, "this row is above the header, and is left out")
    for index, row in enumerate(_without_notes(rows[start:])):
        if _is_header(row, least=2 if index else 1):  # again where lists were joined
            header = ColumnLayout(row, delimiter)
            yield from header.warnings()
        elif not row.is_comment and not _is_blank(row):
            if row.has_open_quote:
                yield ListWarning(row.line, "a quote is not closed; the row is read without it")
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
    for index, _ in zip(filled, range(_MAX_TITLE_ROWS), strict=False):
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


class ColumnLayout:
    """Maps cells to fields by a header row. It rejoins a name or URL that an unquoted delimiter split."""

    def __init__(self, row: Row, delimiter: str) -> None:
        self._line, self._delimiter = row.line, delimiter
        self._headings = [cell.strip() for cell in row.cells[:_MAX_COLUMNS]]
        self._columns = find_columns(self._headings)
        known = {index for places in self._columns.values() for index in places}
        self._unknown = [index for index, text in enumerate(self._headings) if text and index not in known]
        others = [index for index in self._unknown if not _NOT_A_NAME.match(self._headings[index])]
        if "name" not in self._columns and "url" in self._columns:
            named = [index for index in others if "name" in self._headings[index].lower()] or others
            if len(named) == 1 and not resembled_option(self._headings[named[0]]):
                self._columns["name"] = named
        self._name = self._columns["name"][0] if "name" in self._columns else None

    def warnings(self) -> Iterator[ListWarning]:
        for index in self._unknown:
            if option := resembled_option(self._headings[index]):
                yield ListWarning(self._line, f"column {index + 1} is not used: is it meant to be {option}?")

    def read(self, row: Row) -> ListEntry | ListWarning:
        cells = list(row.cells)
        if "url" not in self._columns:  # its heading is in a language that we do not know
            if (found := _first_address(cells)) is None:
                return ListEntry(row.line)
            self._columns["url"] = [found]
        surplus = self._rejoin(cells)
        entry = ListEntry(row.line)
        for field, places in self._columns.items():
            values = [value for place in places if place < len(cells) and (value := cells[place].strip())]
            if field == "ignore":
                entry.ignore = tuple(part for value in values for part in _split_expressions(value))
            elif values:
                setattr(entry, field, values[0])
        if is_address(entry.name) and entry.url and not is_address(entry.url):
            entry.name, entry.url = entry.url, entry.name
        return entry.warning(_TOO_MANY.format(self._delimiter)) if surplus else entry

    def _rejoin(self, cells: list[str]) -> bool:
        """Join again what an unquoted delimiter split. True if cells are left that cannot be placed."""
        width, url, name = len(self._headings), self._columns["url"][0], self._name
        if url < len(cells) and not is_address(cells[url]) and name is not None and name < url:
            self._rejoin_name(cells, name, url)
        if len(cells) > width or url + 1 in self._columns.get("encoding", ()):
            is_last = url == width - 1
            _rejoin_address(cells, url, self._delimiter, takes_numbers=is_last)
            if is_last and self._delimiter == ";" and cells[width:] == [""] and cells[url].endswith("/"):
                cells[url] += ";"  # as SHOUTcast's addresses end
        extra = [cell for cell in cells[width:] if cell.strip()]
        if not extra:
            return False
        last = width - 1
        is_decimal = (cells[last] + "".join(extra)).strip().isdigit() and self._delimiter == ","
        if last == name or (is_decimal and last in self._columns.get("dead_air", ())):
            cells[last:] = [self._delimiter.join([cells[last], *extra])]
            return False
        # After an address, only text with a space in it is surely a note and not the address's end.
        return not (last == url and is_address(cells[url]) and (" " in extra[0] or self._delimiter == "\t"))

    def _rejoin_name(self, cells: list[str], name: int, url: int) -> None:
        found = _first_address(cells)
        if found is None or found < url:
            return
        end = name + found - url + 1
        others = cells[:name] + cells[end:found]
        # A row that lacks its stream may still have a home page further on.
        may_be_other = len(cells) <= len(self._headings) and found in self._unknown
        if not may_be_other and cells[end - 1].strip() and all(not cell or cell.isdigit() for cell in others):
            cells[name:end] = [self._delimiter.join(cells[name:end])]


def read_bare_row(row: Row, delimiter: str) -> ListEntry | ListWarning:
    """A name and an address in either order, then the options in their usual one."""
    cells = list(row.cells)
    url = _first_address(cells)
    if url is None:
        filled = [cell.strip() for cell in cells if cell.strip()]
        return ListEntry(row.line, filled[0] if len(filled) > 1 else "", filled[-1])
    _rejoin_address(cells, url, delimiter, takes_numbers=True)
    before, address, after = (
        [cell for cell in cells[:url] if cell.strip()],
        cells[url].strip(),
        cells[url + 1 :],
    )
    if not before:
        if not after and " " in address and not is_address_end(address.rpartition(" ")[2]):
            return ListWarning(
                row.line, "text after the URL: put a comma before a name, or # before a comment"
            )
        end = next((index for index in range(1, len(after)) if _starts_options(after[index])), len(after))
        before, after = after[:end], after[end:]
    entry = ListEntry(row.line, delimiter.join(before), address)
    if any(map(is_address, before)) and not url:
        return ListWarning(row.line, "several URLs in one row: give each its own line")
    for field, cell in zip(_BARE_OPTIONS, after, strict=False):
        setattr(entry, field, tuple(_split_expressions(cell)) if field == "ignore" else cell.strip())
    if not _starts_options(entry.encoding):
        return entry.warning("unknown encoding in the third cell: add a header, or quote the URL")
    if any(cell.strip() for cell in after[len(_BARE_OPTIONS) :]):
        return entry.warning("too many cells: add a header that names the columns")
    return entry


def _first_address(cells: list[str]) -> int | None:
    return next((index for index, cell in enumerate(cells) if "://" in cell and is_address(cell)), None)


def _rejoin_address(cells: list[str], url: int, delimiter: str, *, takes_numbers: bool) -> None:
    if url + 1 >= len(cells) or delimiter == "\t" or not is_address(address := cells[url]):
        return
    end = url
    for index in range(url + 1, min(len(cells), _MAX_COLUMNS)):
        cell = cells[index].rstrip()
        if not cell or " " in cell or "{" in cell or "(" in cell:
            break
        ends_password = "@" in cell and address.count("/") == 2 and address.count(":") == 2
        lists_numbers = takes_numbers and "=" in address and (address[-1] + cell).isdigit()
        if is_address_end(cell) or ends_password or lists_numbers:
            end = index
    cells[url : end + 1] = [delimiter.join(cells[url : end + 1])]


def _starts_options(cell: str) -> bool:
    try:
        check_encoding(cell.strip() if cell.strip() not in ("", "-", "auto") else None)
    except ValueError:
        return False
    return True


def _split_expressions(cell: str) -> list[str]:
    """Line breaks, `;` and `|` part the patterns, except where escaped or in brackets."""
    if len(cell) > _MAX_IGNORE_CELL:
        return [cell]  # and refused for its length
    parts, depth = [""], 0
    for piece in _EXPRESSION_PIECE.findall(cell):
        depth += (piece == "(") - (piece == ")")
        if piece == "\n" or (piece in ";|" and not depth):
            parts.append("")
        else:
            parts[-1] += piece
    return [part.strip() for part in parts if part.strip()]
