"""The arguments of `source`, checked."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from streamtag.limits import Limits
from streamtag.parsers.format import Format
from streamtag.parsers.stream_parser import BodyParser
from streamtag.transports.backoff import Backoff
from streamtag.transports.hls.playlist import Rendition
from streamtag.transports.http.client import HttpOptions


@dataclass(frozen=True, slots=True)
class RtpOptions:
    sdp: str | None
    dialect: Literal["rfc5215", "draft-02"] | None
    latency: float
    codebook_hosts: tuple[str, ...]
    codebook_cache: str | None

    def __post_init__(self) -> None:
        if self.dialect not in (None, "rfc5215", "draft-02"):
            raise ValueError("dialect must be rfc5215 or draft-02")
        if not 0 <= self.latency <= 3600:
            raise ValueError("latency must be from 0 to 3600 seconds")


@dataclass(frozen=True, slots=True)
class Settings:
    """How one source opens and parses its target."""

    name: str
    packets: bool
    encoding: str | None
    icy_metaint: int | None
    limits: Limits
    backoff: Backoff | None
    http: HttpOptions
    rtp: RtpOptions
    rendition: Rendition
    formats: tuple[Format, ...]
    ffmpeg_demuxers: bool = True
    follow_playlists: bool = True
    tee: Callable[[bytes], object] | None = None
    reads_to_end: bool = False
    """Whether `tee` still gets the rest of input that is refused."""
    object_timeout: float | None = None
    """The idle timeout for iterables and file objects, which have one only if the user gives it."""
    is_live: bool = False
    """Whether the user has asked for reconnection, so that a function's stream has no natural end."""
    needs_whole: bool = False
    """Whether only all of the input will do: a broken download is waited for, and live HLS is refused."""

    @property
    def resume_backoff(self) -> Backoff | None:
        return self.backoff or (Backoff() if self.needs_whole else None)

    def __post_init__(self) -> None:
        if self.rendition not in ("lowest", "highest") and not isinstance(self.rendition, int):
            raise ValueError("rendition must be lowest, highest, or a number of bits a second")
        self.parser(None, 0.0)  # refuses bad arguments now, not when the pipeline is opened

    def parser(self, icy_metaint: int | None, position: float) -> BodyParser:
        parser = BodyParser(
            packets=self.packets,
            encoding=self.encoding,
            icy_metaint=icy_metaint or self.icy_metaint,
            limits=self.limits,
            name=self.name,
            position=position,
            formats=self.formats,
        )
        parser.allow_ffmpeg_demuxers(self.ffmpeg_demuxers)
        return parser
