"""The arguments of `source`, checked."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from streamtag.errors import check_type
from streamtag.limits import Limits
from streamtag.parsers.format import Format
from streamtag.parsers.stream_parser import BodyParser
from streamtag.transports.backoff import Backoff
from streamtag.transports.hls.playlist import Rendition
from streamtag.transports.http.client import HttpOptions
from streamtag.transports.rtp.endpoint import Endpoint

DEFAULT_POLL = 10.0
"""With one Icecast mount, this is about a hundredth of the bytes of 128 kbit/s."""


@dataclass(frozen=True, slots=True)
class RtpOptions:
    sdp: str | None
    dialect: Literal["rfc5215", "draft-02"] | None
    latency: float
    codebook_hosts: tuple[str, ...]
    codebook_cache: str | None
    flow: Endpoint | None = field(default=None, kw_only=True)
    stats: bool = field(default=False, kw_only=True)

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
    titles: Literal["stream", "status"] = "stream"
    poll: float = DEFAULT_POLL

    @property
    def resume_backoff(self) -> Backoff | None:
        return self.backoff or (Backoff() if self.needs_whole else None)

    def __post_init__(self) -> None:
        if self.rendition not in ("lowest", "highest") and not isinstance(self.rendition, int):
            raise ValueError("rendition must be lowest, highest, or a number of bits a second")
        if self.titles not in ("stream", "status"):
            raise ValueError("titles must be stream or status")
        check_type("poll", self.poll, int | float, "a number of seconds")
        if not 0 < self.poll < math.inf:
            raise ValueError("poll must be more than 0, and finite")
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
