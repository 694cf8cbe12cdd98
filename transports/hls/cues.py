"""The advert breaks that a media playlist marks with cue tags. The m3u8 library reads only some forms."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from heapq import heappop, heappush

_CUE_TAG = re.compile(
    r"#EXT-X-(CUE(?:-OUT(?:-CONT)?|-IN|-SPAN)?|DATERANGE|SCTE35)(?![\w-]):?(.*)", re.IGNORECASE
)
_ATTRIBUTE = re.compile(r'(?<![\w-])([\w-]+)\s*=\s*("[^"]*"|[^,]*)')
_SECONDS = r"[0-9]{1,6}(?:\.[0-9]*)?"
_BARE = re.compile(rf'\s*"?(?:({_SECONDS})\s*/\s*)?({_SECONDS})"?\s*(?:,|\Z)')  # `30`, or `8/30`
_ADVERT_CLASS = re.compile(r"(?:^|[-._:])(?:ads?|advert(?:isement)?)(?:[-._]?break)?\Z", re.IGNORECASE)
_ROUNDING = 0.5  # seconds by which the segments of a break may miss its stated length


def read_breaks(
    lines: Iterable[str], segments: Sequence[tuple[float, datetime | None]]
) -> Iterator[float | None]:
    """For each segment, given as its duration and date, the seconds of advert break left at its start.

    That is infinite in a break of unknown length, 0 outside a break, and None before the first cue.
    """
    left: float | None = None
    now: float | None = None
    dated: dict[float, float] = {}  # lengths by start, since a date range may stand anywhere before its break
    starts: list[float] = []
    for (duration, date), tags in zip(segments, _tags_by_segment(lines), strict=False):
        now = date.timestamp() if date else now
        for name, text in tags:
            attributes = {key.upper(): value.strip('" ') for key, value in _ATTRIBUTE.findall(text)}
            stated, start = _read_cue(name, text, attributes, left), _timestamp(attributes.get("START-DATE"))
            if stated and start and now:
                dated[start] = stated
                heappush(starts, start)
            elif stated == 0 and start in dated and _length(attributes):
                dated[start] = _length(attributes)
            elif stated is not None:
                left = stated
                dated.pop(start or 0.0, None)
        while now and starts and starts[0] < now + duration / 2:
            start = heappop(starts)
            left = max(left or 0.0, start + dated.pop(start, -math.inf) - now)
        if left is not None and left <= _ROUNDING:
            left = 0.0
        yield left
        left = left and left - duration
        now = now and now + duration


def _tags_by_segment(lines: Iterable[str]) -> Iterator[list[tuple[str, str]]]:
    tags: list[tuple[str, str]] = []
    for line in lines:
        if found := _CUE_TAG.match(line):
            tags.append((found[1].upper(), found[2]))
        elif line and not line.startswith("#"):
            yield tags
            tags = []


def _read_cue(name: str, text: str, attributes: dict[str, str], left: float | None) -> float | None:
    """The seconds of break that are left after this tag; None if it says nothing of a break."""
    kind = attributes.get("TYPE", "").upper()
    ends = name == "CUE-IN" or "SCTE35-IN" in attributes or attributes.get("CUE-IN") == "YES"
    is_whole_range = "SCTE35-OUT" in attributes and not left  # a finished break, stated at its start
    if (ends or kind == "SPLICEIN") and not is_whole_range:
        return 0.0
    continues = name in ("CUE-OUT-CONT", "CUE-SPAN") or attributes.get("CUE-OUT") == "CONT"
    starts = name == "CUE-OUT" or "SCTE35-OUT" in attributes or attributes.get("CUE-OUT") == "YES"
    is_advert_range = _ADVERT_CLASS.search(attributes.get("CLASS", "")) and _length(attributes)
    if not (starts or continues or is_advert_range or kind == "SPLICEOUT"):
        return None
    bare = _BARE.match(text)
    elapsed = _seconds(attributes.get("ELAPSEDTIME") or attributes.get("ELAPSED") or (bare and bare[1]))
    length = _length(attributes)
    if bare and (bare[1] or not continues):
        length = length or _seconds(bare[2])
    if length and (elapsed or not (continues and left)):
        return max(length - elapsed, 0.0)
    return left if continues and left else 0.0 if ends else math.inf


def _length(attributes: dict[str, str]) -> float:
    start, end = (_timestamp(attributes.get(key)) for key in ("START-DATE", "END-DATE"))
    span = max(end - start, 0.0) if start and end else 0.0
    return _seconds(attributes.get("DURATION")) or span or _seconds(attributes.get("PLANNED-DURATION"))


def _seconds(text: str | None) -> float:
    return float(text) if text and re.fullmatch(_SECONDS, text) else 0.0


def _timestamp(text: str | None) -> float | None:
    try:
        date = datetime.fromisoformat(text or "")
    except ValueError:
        return None
    return date.replace(tzinfo=date.tzinfo or UTC).timestamp()
