"""A format: how it is detected, and its parser."""

import re
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass
from typing import TypeAlias

from streamtag.errors import check_type
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader, search_marker_for
from streamtag.parsers.search import Confirm

Parser: TypeAlias = Callable[[Reader, Output], Parse[None]]

_BACKREFERENCE = re.compile(rb"(?<!\\)\\[1-9](?![0-7]{2})")


@dataclass(frozen=True, slots=True, eq=False)
class Format:
    """A kind of input that streamtag can read.

    Args:
        name: Names the format in errors and in the codes of its problems.
        pattern: A regular expression for the first bytes, in which `.` matches any byte.
        parse: A generator function that reads from a `Reader` and reports to an `Output`.
        confirm: For a format that can be joined in mid-stream. The pattern is then searched for, and this
            generator function says whether the match at an index of the `Reader` is a real start.
        seeks: Whether a local file is read by seeking. A probe always seeks where it can.
    """

    name: str
    pattern: bytes
    parse: Parser
    _: KW_ONLY
    confirm: Confirm | None = None
    seeks: bool = False

    def __post_init__(self) -> None:
        check_type("a format's name", self.name, str, "text")
        check_type("a format's pattern", self.pattern, bytes, "bytes")
        if not callable(self.parse) or not (self.confirm is None or callable(self.confirm)):
            raise TypeError("a format's parse and confirm must be generator functions")
        try:
            pattern = re.compile(self.pattern)
            if self.confirm:
                search_marker_for(self.pattern)
                # Patterns that are searched for are joined into one expression.
                if pattern.flags or pattern.groupindex or _BACKREFERENCE.search(self.pattern):
                    raise ValueError("with `confirm`, it cannot have flags, named groups or backreferences")
        except (re.error, ValueError) as error:
            raise ValueError(f"the pattern of the format {self.name!r} is not valid: {error}") from None


def checked_formats(formats: Iterable[Format]) -> tuple[Format, ...]:
    """The `formats` argument of a public function."""
    if formats == ():  # as nearly always, and a probe is short enough for the check to show
        return ()
    checked = tuple(formats) if isinstance(formats, Iterable) else (formats,)
    for each in checked:
        check_type("each of formats", each, Format, "a Format")
    return checked
