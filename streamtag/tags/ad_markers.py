"""Titles that mark where an advert starts or ends, such as `START_AD_BREAK`, and the lengths they state."""

import re
from typing import Literal

_LONGEST_MARKER = 200
_LONGEST_BREAK = 3600.0
_WORD = re.compile(r"[^\W\d_]+|\d+")
_PLAIN_NOUN = (
    "advert(?:isement|ising)?s?|commercials?|stop ?set|(?:pre|mid) ?roll"
    "|werbung|reklama|publicidade?|pubblicit[aà]|publicit[eé]"
)
_BREAK = rf"(?:{_PLAIN_NOUN}|ads?|adw|spots?|werbe) ?(?:break|block|pod|insert(?:ion)?|marker|trigger)s?"
_NOUN = rf"(?:{_BREAK}|{_PLAIN_NOUN}|(?:adw )?ads?|spots?)"
_END = "end(?:s|ed|e)?|stop(?:ped)?|finish(?:ed)?"
_EDGE = rf"(?P<end>{_END})|start(?:s|ed)?|begins?"
_DETAILS = r"(?: (?:\d+|length|duration|insert|id|ms|s|secs?|seconds))*"
# Each is matched with all the words of a title, so a song that only holds such a word is no marker.
_FORMS = (
    rf"{_NOUN} ?(?:{_EDGE})",
    rf"(?:{_EDGE})(?: ?of)?(?: the)? ?{_NOUN}",
    rf"{_BREAK}|{_PLAIN_NOUN}|(?:this|the) station will continue after this break",
)
_MARKERS = [re.compile(rf"(?:{form}){_DETAILS}") for form in _FORMS]
# Words that are joined by underscores come from a machine, which may add anything.
_OPENINGS = [re.compile(rf"(?:{form})(?: .*)?") for form in (*_FORMS[:2], _BREAK)]
_WITH_HYPHEN = re.compile(rf"{_BREAK} (?:{_EDGE}){_DETAILS}")  # any other such line is `Artist - Title`
_IDENTIFIER = re.compile(r"[^\s_]+_\S+")
_STATED_LENGTH = re.compile(r"(?:length|duration)[\W_]{0,3}(\d[\d:.]*)", re.IGNORECASE)
_ROUND_MILLISECONDS = re.compile(r"[_=: ]([1-9]\d{0,3}[05]00)\s*\Z")  # any other number may be an ID
_CLOCK = re.compile(r"(?:(?:([0-9]{1,2}):)?([0-9]{1,3}):)?([0-9]{1,9}(?:\.[0-9]*)?)")


def read_marker(text: str) -> Literal["start", "end"] | None:
    """Which edge of an advert the whole text marks; None for ordinary text."""
    text = text.strip(" -")
    if text.upper().startswith("ADWTAG_"):
        return "end" if re.search(f"_(?:{_END})(?![a-z])", text.lower()) else "start"
    if len(text) > _LONGEST_MARKER:
        return None
    words = " ".join(_WORD.findall(text.lower()))
    markers = [*_OPENINGS, *_MARKERS] if is_identifier(text) else _MARKERS
    for marker in [_WITH_HYPHEN] if " - " in text.replace("_", " ") else markers:
        if found := marker.fullmatch(words):
            return "end" if found.groupdict().get("end") else "start"
    return None


def is_identifier(text: str) -> bool:
    return _IDENTIFIER.fullmatch(text.strip()) is not None


def length_in_marker(text: str) -> float | None:
    found = _STATED_LENGTH.search(text) or _ROUND_MILLISECONDS.search(text)
    if found is None:
        return None
    is_milliseconds = found[1].isdecimal() and len(found[1].lstrip("0")) > 3
    return read_length(found[1], 0.001 if is_milliseconds else 1.0)


def read_length(text: str | None, unit: float = 1.0) -> float | None:
    """Seconds, from a number of `unit` or a time like `00:00:30`. None if no advert could be that long."""
    found = _CLOCK.fullmatch((text or "").strip())
    if found is None:
        return None
    hours, minutes, seconds = (float(part or 0) for part in found.groups())
    length = (3600 * hours + 60 * minutes + seconds) * unit
    return length if 0 < length <= _LONGEST_BREAK else None
