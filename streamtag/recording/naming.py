"""Making a recording's path from a template and the track's metadata."""

import os
import re
from datetime import UTC, datetime
from string import Formatter
from typing import NamedTuple
from urllib.parse import unquote

from streamtag.recording.metadata import TrackMetadata
from streamtag.transports.files.folder import LONGEST_BYTES, clip, safe_name

DEFAULT_TEMPLATE = "{artist} - {title}"
PERIOD_TEMPLATE = "{station} {time}"
_TIME = "%Y-%m-%d %H.%M.%S"
_TRUNCATION = r"(?:\.[1-9][0-9]{0,2})?"
_FORMATS = {
    **dict.fromkeys(("artist", "title", "album", "station"), _TRUNCATION),
    "number": r"(?:0?[1-9])?d?",
    "time": r"(?:[^%{}\0-\x1f]|%-?[A-Za-z%])*",
}
AUDIO_EXTENSION = r"\.(?:mp[123]|aac|m4a|og[ga]|opus|flac|spx|wav)"
_EXTENSION = re.compile(rf"{AUDIO_EXTENSION}\Z", re.IGNORECASE)

# While a name is laid out, these stand for its values, so that tidying never touches those.
_MISSING, _PRESENT = "\0", "\1"
_SEPARATORS = r"[-\s_,.:;~|\u2013\u2014\u00b7]*"
_BRACKETED = re.compile(rf"\s*[(\[]{_MISSING}(?:{_SEPARATORS}{_MISSING})*[)\]]")
_DANGLING = re.compile(rf"(?:{_SEPARATORS}{_MISSING})+{_SEPARATORS}(?=[)\]]|\Z)|{_MISSING}{_SEPARATORS}")


class _TemplatePiece(NamedTuple):
    literal: str
    field: str | None
    format: str


class Template:
    """A file name template. Raises ValueError for text that could not name a file inside the folder."""

    def __init__(self, text: str) -> None:
        try:
            self._pieces = _parse(_EXTENSION.sub("", text))
            for part in self._layout(datetime.now(UTC), {}).split("/"):
                if not part.strip(". "):
                    raise ValueError("it must be a relative path, with no empty part, . or ..")
        except ValueError as error:
            raise ValueError(f"bad template {text!r}: {error}") from None

    @property
    def fields(self) -> set[str]:
        return {piece.field for piece in self._pieces if piece.field}

    def parts(self, metadata: TrackMetadata) -> list[str]:
        """The subfolders, then the file's name without marks or extension."""
        untitled = "Advert" if metadata.track and metadata.track.ad else "Untitled"
        station = metadata.station or _short_name(metadata.source)
        known = {"title": untitled, "station": station, "number": metadata.number, **metadata.names}
        fields = iter([piece for piece in self._pieces if piece.field not in (None, "time")])
        parts = []
        for layout in self._layout(metadata.time, known).split("/"):
            own = [next(fields) for _ in range(layout.count(_MISSING) + layout.count(_PRESENT))]
            values = [format(known[field], spec) for _, field, spec in own if field and known.get(field)]
            name = _fill(_DANGLING.sub("", _BRACKETED.sub("", layout)), values)
            parts.append(safe_name(name if name.strip() or not own else f"Unknown {own[0].field}"))
        return parts

    def _layout(self, time: datetime, known: dict[str, object]) -> str:
        """The time goes in at once, since a `/` in its format makes a subfolder too."""
        layout = ""
        for literal, field, spec in self._pieces:
            layout += literal
            if field == "time":
                layout += time.astimezone().strftime(spec or _TIME)
            elif field:
                layout += _PRESENT if known.get(field) else _MISSING
        return layout


def _parse(text: str) -> list[_TemplatePiece]:
    if re.search("[\0-\x1f]", text):
        raise ValueError("it holds a control character")
    pieces = []
    for literal, field, spec, conversion in Formatter().parse(text):
        if field is not None and field not in _FORMATS:
            raise ValueError(f"{{{field}}} is not one of {', '.join(f'{{{name}}}' for name in _FORMATS)}")
        if field and (conversion or not re.fullmatch(_FORMATS[field], spec or "")):
            raise ValueError(f"{{{field}}} cannot take that format")
        pieces.append(_TemplatePiece(literal, field, spec or ""))
    return pieces


def _fill(layout: str, values: list[str]) -> str:
    """The longest values are cut first, so that an endless artist leaves room for the title."""
    first, *literals = layout.split(_PRESENT)
    room = LONGEST_BYTES - len((first + "".join(literals)).encode(errors="replace"))
    sizes = [len(value.encode(errors="replace")) for value in values]
    most = next((most for most in range(room, 8, -1) if sum(min(size, most) for size in sizes) <= room), 8)
    return first + "".join(clip(value, most) + after for value, after in zip(values, literals, strict=True))


def _short_name(source: str) -> str:
    """For a station that gives no name: its host, or the name of the file."""
    if address := re.match(r"[a-z]+://([^/?#]*)", source, re.IGNORECASE):
        return unquote(address[1].rpartition("@")[2])
    return os.path.splitext(os.path.basename(source))[0].strip("-<>")
