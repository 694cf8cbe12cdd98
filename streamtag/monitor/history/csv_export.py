"""The history as CSV."""

import csv
import io
import re
from collections.abc import Iterable, Iterator

from streamtag.events import jsonable

# A spreadsheet would run a cell that starts so.
_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r]")
_CONTROL = re.compile("[\0-\x1f\x7f-\x9f\u2028\u2029]")


def csv_lines(columns: list[str], rows: Iterable[object]) -> Iterator[str]:
    """One line a row, without its ending."""
    yield ",".join(columns)
    for row in rows:
        values, line = jsonable(row), io.StringIO()
        csv.writer(line, lineterminator="").writerow(_cell(values[column]) for column in columns)
        yield line.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return value
    text = _CONTROL.sub(" ", value)
    return "'" + text if _FORMULA.match(text) else text
