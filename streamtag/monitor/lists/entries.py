"""The entry that every list format produces, the checks that make it a station, and a list's size limits."""

import re
import unicodedata
from dataclasses import dataclass

from streamtag.errors import LimitError, TransportError
from streamtag.monitor.lists.names import clean_name
from streamtag.monitor.models import StationConfig, TitleSource
from streamtag.tags.text import check_encoding
from streamtag.tags.titles import compile_expression, compile_pattern
from streamtag.transports.http.url import HTTP_ALIASES, Url, redact
from streamtag.transports.rtp.endpoint import Endpoint
from streamtag.transports.rtp.rtsp_url import RtspUrl, chosen_transports, is_rtsp

_DEAD_AIR_SECONDS = 10.0
_MAX_DEAD_AIR = 86_400
_MAX_URL_LENGTH = 8192
_MAX_PATTERN_LENGTH = 1000
_MAX_IGNORED = 100

_YES = frozenset({"yes", "y", "true", "on", "x", "✓", "✔", "ja", "wahr", "oui", "vrai", "si", "sí", "sim"})
_NO = frozenset({"no", "n", "false", "off", "nein", "falsch", "nee", "non", "faux", "não"})
_UNSET = frozenset({"", "-", "–", "—", "n/a", "#n/a", "na", "none", "null", "auto", "default"})
_DURATION = re.compile(r"([0-9]*[.,]?[0-9]+(?:e[+-]?[0-9]+)?)\s*(?:s|secs?|seconds?|(m|mins?|minutes?))?")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2},[0-9]{3}")
_SCHEME = re.compile(r"([a-z][a-z0-9+.-]{1,15})://", re.IGNORECASE)
_LOCAL_PATH = re.compile(r"[/\\~]|\.\.?[/\\]|[a-z]:[/\\]|file:", re.IGNORECASE)
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffd]")
_PADDING = "\"' \xa0\u200b\u200e\u200f\u2060“”‘’"
# Most addresses are plainly valid, and parsing them would be most of the cost of a list.
_PLAIN_URL = re.compile(r"https?://(?:[a-z0-9-]{1,63}\.)*[a-z0-9-]{1,63}(?::[1-9][0-9]{0,3})?(?:/[!-~]*)?")
# A stray piece of an address, which may hold a password, can land in any cell.
_SAFE_TO_SHOW = re.compile(r"[^@/=?&]+")
# Parsed rows and cells take many times their bytes, so they are counted before any is built.
MAX_BYTES = 256 << 20
MAX_ENTRIES = 200_000  # Radio Browser knows some 60,000
MAX_ROWS = 1_100_000  # a spreadsheet may save all its blank ones
MAX_CELLS = 6_000_000


@dataclass(frozen=True, slots=True)
class ListWarning:
    """Something wrong with a list that did not stop the rest from being read."""

    line: int | None
    """Counted from 1; None if it is about the whole file."""
    message: str


@dataclass(slots=True)
class ListEntry:
    """A station as the list has it, before any check."""

    line: int
    name: str = ""
    url: str = ""
    encoding: str = ""
    pattern: str = ""
    ignore: tuple[str, ...] = ()
    dead_air: str = ""
    titles: str = ""
    insecure: str = ""

    def warning(self, message: str) -> ListWarning:
        name = clean_name(self.name)[:60]
        return ListWarning(self.line, f"{name}: {message}" if _SAFE_TO_SHOW.fullmatch(name) else message)


def to_station(entry: ListEntry, titles: TitleSource) -> StationConfig:
    """Raises ValueError, with a message that is safe to show."""
    url = _url(entry.url)
    return StationConfig(
        clean_name(entry.name) or clean_name(redact(url)),
        url,
        _encoding(entry.encoding) if entry.encoding else None,
        _pattern(entry.pattern) if entry.pattern else None,
        _ignore(entry.ignore) if entry.ignore else (),
        _dead_air(entry.dead_air) if entry.dead_air else None,
        _titles(entry.titles, url, titles),
        _insecure(entry.insecure) if entry.insecure else False,
    )


def _url(text: str) -> str:
    if len(text) > _MAX_URL_LENGTH:
        raise ValueError(f"the URL is longer than {_MAX_URL_LENGTH} characters")
    url = text.strip().strip(_PADDING)
    if _PLAIN_URL.fullmatch(url):
        return url
    if url.startswith("<"):
        url = url[1:].removesuffix(">")
    if not url:
        raise ValueError("no URL")
    if _LOCAL_PATH.match(url):
        raise ValueError("a local path is not a station: give an http, https, rtp or rtsp URL")
    if not (found := _SCHEME.match(url)):
        raise ValueError("no URL that starts with http://, https://, rtp:// or rtsp://")
    if (scheme := found[1].lower()) not in ("http", "https", "rtp", "rtsp", "rtsps", *HTTP_ALIASES):
        raise ValueError(f"{scheme} addresses are not supported: give an http, https, rtp or rtsp URL")
    if _UNPRINTABLE.search(url):
        raise ValueError("the URL holds a line break or an unreadable character")
    url = ("http" if scheme in HTTP_ALIASES else scheme) + url[len(scheme) :]  # older workers know no alias
    try:
        if is_rtsp(url):
            RtspUrl.parse(url)
            chosen_transports(url)
        else:
            Endpoint.parse(url) if scheme == "rtp" else Url.parse(url)
    except TransportError as error:
        raise ValueError(str(error)) from None
    return url


def _encoding(name: str) -> str | None:
    if name.lower() in _UNSET:
        return None
    try:
        check_encoding(name)
    except ValueError:
        raise ValueError(f"unknown encoding{_shown(name)}") from None
    return name


def _pattern(pattern: str) -> str | None:
    if pattern.lower() in _UNSET:
        return None
    _check_expression(pattern, is_title=True)
    return pattern


def _ignore(expressions: tuple[str, ...]) -> tuple[str, ...]:
    kept = tuple(dict.fromkeys(text for text in expressions if text.strip().lower() not in _UNSET))
    if len(kept) > _MAX_IGNORED:
        raise ValueError(f"more than {_MAX_IGNORED} ignore patterns")
    for expression in kept:
        _check_expression(expression, is_title=False)
    return kept


def _check_expression(text: str, *, is_title: bool) -> None:
    kind = "title pattern" if is_title else "ignore pattern"
    if len(text) > _MAX_PATTERN_LENGTH:
        raise ValueError(f"the {kind} is longer than {_MAX_PATTERN_LENGTH} characters")
    try:
        compile_pattern(text) if is_title else compile_expression(text, re.IGNORECASE)
    except (ValueError, OverflowError, RecursionError) as error:
        cause = error.__context__ if isinstance(error.__context__, re.error) else error
        raise ValueError(f"bad {kind}{_shown(text)}: {cause}") from None


def _dead_air(text: str) -> float | None:
    word = _word(text)
    if word in _YES:
        return _DEAD_AIR_SECONDS
    if word in _NO or word in _UNSET:
        return None
    if (duration := _DURATION.fullmatch(word)) and not _THOUSANDS.fullmatch(duration[1]):
        seconds = float(duration[1].replace(",", ".")) * (60 if duration[2] else 1)
        if seconds <= _MAX_DEAD_AIR:
            return seconds or None
    raise ValueError(f"bad dead-air value{_shown(text)}: give yes, no, or seconds up to {_MAX_DEAD_AIR}")


def _titles(text: str, url: str, default: TitleSource) -> TitleSource:
    word, is_rtp = text and _word(text), url.startswith("rtp:") or is_rtsp(url)
    if word in _UNSET:
        return "stream" if is_rtp else default
    if word == "stream":
        return "stream"
    if word != "status":
        raise ValueError(f"bad titles value{_shown(text)}: give stream or status")
    if is_rtp:
        raise ValueError("an rtp or rtsp station has no status document to take titles from")
    return "status"


def _insecure(text: str) -> bool:
    word = _word(text)
    if word in _YES or word in ("1", "1.0"):
        return True
    if word in _NO or word in _UNSET or word in ("0", "0.0"):
        return False
    raise ValueError(f"bad insecure value{_shown(text)}: give yes or no")


def _word(text: str) -> str:
    return unicodedata.normalize("NFKC", text[:60]).strip(_PADDING).lower()


def _shown(value: str) -> str:
    return f" {value[:60]!r}" if _SAFE_TO_SHOW.fullmatch(value) else ""


def check_count(count: int, most: int, things: str) -> None:
    if count > most:
        raise LimitError(f"the station list has more than {most:,} {things}")
