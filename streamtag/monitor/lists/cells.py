"""Text into rows of cells. The csv module would let one unclosed quote swallow the rest of the list."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from streamtag.monitor.lists.entries import MAX_CELLS, check_count
from streamtag.monitor.lists.headings import find_columns

_DELIMITERS = ",;\t|"
_SNIFFED_LINES = 200
_DECLARATION = re.compile(r'\s*"?sep=(.)"?[,;\t ]*$', re.IGNORECASE | re.MULTILINE)
_SCHEME = r"[A-Za-z][A-Za-z0-9+.-]{1,15}://"
_ADDRESS = re.compile(rf"[\s\"'<“\u200b]*{_SCHEME}")
_BEFORE_ADDRESS = re.compile(rf"([,;\t|])[ \xa0\"']*{_SCHEME}")
_AFTER_ADDRESS = re.compile(r"[,;\t|](?<!/;)(?=[^,;\t|])|(?<=/);(?!stream|listen|$)")
_ADDRESS_END = re.compile(r"\S*(?:=\S*|\.(?:mp[34]|aacp?|og[ag]|opus|flac|m3u8?|pls|nsv))", re.IGNORECASE)
# `#1 Hits` is a name, and `#` alone heads a column of row numbers.
_COMMENT = re.compile(r"\s*(?:#(?![0-9].*://)|//\s)")
_REMARK = re.compile(rf"\s*({_SCHEME}\S*[^\s,;|])[ \xa0\t]+#(?![0-9])")


class Row(NamedTuple):
    """One row of a CSV file."""

    line: int
    cells: list[str]
    """With their padding, which shows whether a delimiter was part of the text."""
    is_comment: bool = False
    has_open_quote: bool = False


def is_address(cell: str) -> bool:
    return bool(_ADDRESS.match(cell))


def is_address_end(cell: str) -> bool:
    """Whether the cell reads as what followed a delimiter inside an unquoted address."""
    return bool(_ADDRESS_END.fullmatch(cell.rstrip()[:200])) and not is_address(cell)


def split_rows(text: str) -> tuple[str, list[Row]]:
    """The delimiter, and the rows."""
    declared = _DECLARATION.match(text)
    check_count(max(map(text.count, declared[1] if declared else _DELIMITERS)), MAX_CELLS, "cells")
    if declared:
        delimiter, text = declared[1], "\n" * declared[0].count("\n") + text[declared.end() :]
    else:
        delimiter = _find_delimiter(text.lstrip().split("\n", _SNIFFED_LINES)[:_SNIFFED_LINES])
    return delimiter, list(_RowSplitter(delimiter).rows(text + "\n"))


def _find_delimiter(lines: list[str]) -> str:
    votes: Counter[str] = Counter()
    for line in lines:
        if "://" not in line:
            for delimiter in _DELIMITERS:
                if len(columns := find_columns(line.split(delimiter))) > 1 and "url" in columns:
                    return delimiter
        elif _COMMENT.match(line) or _REMARK.match(line):
            continue
        elif is_address(line):
            after = _AFTER_ADDRESS.search(line := line.strip())
            if after and not is_address_end(line[after.end() :]):
                votes[after[0]] += 1
        elif before := _BEFORE_ADDRESS.search(line):
            votes[before[1]] += 1
    return max(_DELIMITERS, key=votes.__getitem__)


class _RowSplitter:
    """Splits text into rows and cells, for one delimiter."""

    def __init__(self, delimiter: str) -> None:
        self._delimiter = delimiter
        mark = re.escape(delimiter)
        padding = rf"[^\S\n{mark}]*+"
        self._quoted = re.compile(rf'{padding}"((?:[^"]++|"")*+)"{padding}(?=[{mark}\n])')
        self._bare = re.compile(rf"[^{mark}\n]*")
        self._station = re.compile(rf"{mark}{padding}{_SCHEME}|^{_SCHEME}[^\s{mark}]*+{mark}", re.MULTILINE)

    def rows(self, text: str) -> Iterator[Row]:
        position, number = 0, 1
        while position < len(text):
            end = text.index("\n", position)
            line = text[position:end]
            if _COMMENT.match(line):
                yield Row(number, line.split(self._delimiter), is_comment=True)
            elif "#" in line and (remarked := _REMARK.match(line)):
                yield Row(number, remarked[1].split(self._delimiter))
            elif '"' not in line:
                yield Row(number, line.split(self._delimiter))
            else:
                cells, end, has_open_quote = self._cells(text, position)
                # A spreadsheet that expects another delimiter takes each row for one cell, and quotes it.
                if not any(cells[1:]) and "\n" not in cells[0] and not is_address(cells[0]):
                    cells = self._cells(cells[0] + "\n", 0)[0] + cells[1:]
                yield Row(number, cells, has_open_quote=has_open_quote)
                number += text.count("\n", position, end)
            position, number = end + 1, number + 1

    def _cells(self, text: str, position: int) -> tuple[list[str], int, bool]:
        cells, has_open_quote = [], False
        while True:
            found = self._quoted.match(text, position)
            if found and not ("\n" in found[1] and self._station.search(found[1])):
                cells.append(found[1].replace('""', '"'))
            else:
                found = self._bare.match(text, position)
                assert found  # it matches nothing too
                cell = found[0]
                if cell.lstrip().startswith('"') and cell.count('"') % 2:
                    cell, has_open_quote = cell.lstrip()[1:], True
                cells.append(cell)
            if text[found.end()] == "\n":
                return cells, found.end(), has_open_quote
            position = found.end() + 1
