"""From a template and a label to the parts of a path."""

import os
import re
from datetime import UTC, datetime
from string import Formatter
from typing import NamedTuple
from urllib.parse import unquote

from streamtag.recording.metadata import Label
from streamtag.transports.files.safe_names import LONGEST_BYTES, clip, safe_name

DEFAULT_TEMPLATE = "{artist} - {title}"
_TIME = "%Y-%m-%d %H.%M.%S"
_CUT = r"(?:\.[1-9][0-9]{0,2})?"
_FORMATS = {
    **dict.fromkeys(("artist", "title", "album", "station"), _CUT),
    "number": r"(?:0?[1-9])?d?",
    "time": r"(?:[^%{}\0-\x1f]|%-?[A-Za-z%])*",
}
_EXTENSION = re.compile(r"\.(?:mp[123]|aac|m4a|og[ga]|opus|flac|spx)\Z", re.IGNORECASE)

# While a name is laid out, these stand for its values, so that tidying never touches those.
_MISSING, _PRESENT = "\0", "\1"
_GLUE = r"[-\s_,.:;~|\u2013\u2014\u00b7]*"
_BRACKETED = re.compile(rf"\s*[(\[]{_MISSING}(?:{_GLUE}{_MISSING})*[)\]]")
_DANGLING = re.compile(rf"(?:{_GLUE}{_MISSING})+{_GLUE}(?=[)\]]|\Z)|{_MISSING}{_GLUE}")


class _Piece(NamedTuple):
    literal: str
    field: str | None
    format: str


class Template:
    """Raises ValueError for text that could not name a file inside the folder."""

    def __init__(self, text: str) -> None:
        try:
            self._pieces = _parse(_EXTENSION.sub("", text))
            for part in self._skeleton(datetime.now(UTC), {}).split("/"):
                if not part.strip(". "):
                    raise ValueError("it must be a relative path, with no empty part, . or ..")
        except ValueError as error:
            raise ValueError(f"bad template {text!r}: {error}") from None

    def parts(self, label: Label) -> list[str]:
        """The subfolders, then the file's name without marks or extension."""
        untitled = "Advert" if label.track and label.track.ad else "Untitled"
        station = label.station or _short_name(label.source)
        known = {"title": untitled, "station": station, "number": label.number, **label.names}
        fields = iter([piece for piece in self._pieces if piece.field not in (None, "time")])
        parts = []
        for skeleton in self._skeleton(label.time, known).split("/"):
            own = [next(fields) for _ in range(skeleton.count(_MISSING) + skeleton.count(_PRESENT))]
            values = [format(known[field], spec) for _, field, spec in own if field and known.get(field)]
            name = _fill(_DANGLING.sub("", _BRACKETED.sub("", skeleton)), values)
            parts.append(safe_name(name if name.strip() or not own else f"Unknown {own[0].field}"))
        return parts

    def _skeleton(self, time: datetime, known: dict[str, object]) -> str:
        """The time goes in at once, since a `/` in its format makes a subfolder too."""
        skeleton = ""
        for literal, field, spec in self._pieces:
            skeleton += literal
            if field == "time":
                skeleton += time.astimezone().strftime(spec or _TIME)
            elif field:
                skeleton += _PRESENT if known.get(field) else _MISSING
        return skeleton


def _parse(text: str) -> list[_Piece]:
    if re.search("[\0-\x1f]", text):
        raise ValueError("it holds a control character")
    pieces = []
    for literal, field, spec, conversion in Formatter().parse(text):
        if field is not None and field not in _FORMATS:
            raise ValueError(f"{{{field}}} is not one of {', '.join(f'{{{name}}}' for name in _FORMATS)}")
        if field and (conversion or not re.fullmatch(_FORMATS[field], spec or "")):
            raise ValueError(f"{{{field}}} cannot take that format")
        pieces.append(_Piece(literal, field, spec or ""))
    return pieces


def _fill(skeleton: str, values: list[str]) -> str:
    """The longest values are cut first, so that an endless artist leaves room for the title."""
    first, *literals = skeleton.split(_PRESENT)
    room = LONGEST_BYTES - len((first + "".join(literals)).encode(errors="replace"))
    sizes = [len(value.encode(errors="replace")) for value in values]
    most = next((most for most in range(room, 8, -1) if sum(min(size, most) for size in sizes) <= room), 8)
    return first + "".join(clip(value, most) + after for value, after in zip(values, literals, strict=True))


def _short_name(source: str) -> str:
    """For a station that gives no name: its host, or the name of the file."""
    if address := re.match(r"[a-z]+://([^/?#]*)", source, re.IGNORECASE):
        return unquote(address[1].rpartition("@")[2])
    return os.path.splitext(os.path.basename(source))[0].strip("-<>")
