"""The flags that commands share."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, fields
from functools import partial, wraps
from typing import Any, Literal

import click

import streamtag as st

Command = Callable[..., None]


class _Seconds(click.ParamType[float]):
    name = "seconds"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        seconds = float(click.FLOAT.convert(value, param, ctx))
        if not seconds > 0:
            self.fail("it must be more than 0", param, ctx)
        return seconds


def _raw_format(text: str) -> tuple[str, int, int]:
    match text.split(":"):
        case [name, rate, channels] if rate.isdecimal() and channels.isdecimal():
            return name, int(rate), int(channels)
    raise ValueError("give a sample format, a rate and a number of channels, as in s16le:16000:1")


def _rendition(text: str) -> str | int:
    return int(text) if text.isdecimal() else text


SECONDS = _Seconds()
DIALECTS = click.Choice(["rfc5215", "draft-02"])
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON Lines.")
count_option = click.option("--count", type=click.IntRange(min=0), metavar="N", help="End after N tracks.")
duration_option = click.option("--duration", type=SECONDS, metavar="S", help="End after S seconds.")
audio_duration_option = click.option(
    "--duration", type=SECONDS, metavar="S", help="End after S seconds of audio."
)
stats_option = click.option("--stats", is_flag=True, help="For RTP, show loss and jitter every 2 seconds.")
no_reconnect_option = click.option("--no-reconnect", is_flag=True, help="End when a live stream does.")
no_follow_option = click.option(
    "--no-follow-playlists",
    "follow_playlists",
    flag_value=False,
    default=True,
    help="Refuse a playlist, an SDP or a capture. Use this for files that others wrote.",
)
insecure_option = click.option(
    "--insecure", is_flag=True, help="Accept any certificate, even an expired or forged one."
)
titles_option = partial(click.option, "--titles", type=click.Choice(["stream", "status"]), default="stream")
poll_option = click.option(
    "--poll",
    type=SECONDS,
    default=10.0,
    show_default=True,
    metavar="S",
    help="Ask for a status document every S seconds.",
)
pattern_option = click.option(
    "--pattern", metavar="P", help="How titles are laid out, such as '{title} by {artist}'."
)
input_format_option = click.option(
    "--input-format",
    type=_raw_format,
    metavar="F:RATE:CHANNELS",
    help="For samples with no container, as in s16le:16000:1.",
)
database_option = partial(
    click.option, "--db", "database", default="streamtag.db", show_default=True, metavar="FILE"
)

_HTTP_OPTIONS = (
    click.option("--encoding", metavar="E", help="The charset of titles; by default it is worked out."),
    click.option(
        "--idle-timeout",
        type=SECONDS,
        default=30.0,
        show_default=True,
        metavar="S",
        help="Give up a connection after S seconds without data.",
    ),
    click.option("--header", "headers", multiple=True, metavar="'NAME: VALUE'", help="Send this header too."),
    click.option(
        "--ca-file",
        type=click.Path(exists=True, dir_okay=False),
        help="Trust the certificates in this PEM file instead of the system's.",
    ),
    click.option("--allow-private", is_flag=True, help="Let a public server lead to a private address."),
    click.option(
        "--no-ffmpeg-demuxers",
        "ffmpeg_demuxers",
        flag_value=False,
        default=True,
        help="Refuse AVI, FLV, AC-3 and the other formats that FFmpeg's demuxers read.",
    ),
)
_SOURCE_OPTIONS = (
    *_HTTP_OPTIONS,
    insecure_option,
    no_reconnect_option,
    no_follow_option,
    click.option(
        "--rendition",
        type=_rendition,
        default="lowest",
        metavar="R",
        help="Of HLS: lowest (the default), highest, or the most bits a second.",
    ),
    click.option("--sdp", metavar="FILE", help="For rtp:// or a capture: the sender's SDP."),
    click.option("--flow", metavar="[HOST:]PORT", help="In a capture: play the RTP that goes here."),
    click.option("--dialect", type=DIALECTS, help="The RTP payload format; by default it is worked out."),
    click.option(
        "--latency",
        default=0.5,
        show_default=True,
        metavar="S",
        help="Wait S seconds for RTP that is out of order.",
    ),
    click.option(
        "--codebook-host",
        "codebook_hosts",
        multiple=True,
        metavar="HOST",
        help="Let an RTP sender have headers fetched from here.",
    ),
    input_format_option,
    titles_option(help="With status, read titles from the server's status document, and open no audio."),
    poll_option,
)


@dataclass(frozen=True)
class HttpFlags:
    """The values of the flags that every command with a URL takes."""

    encoding: str | None
    idle_timeout: float
    headers: tuple[str, ...]
    ca_file: str | None
    allow_private: bool
    ffmpeg_demuxers: bool

    def arguments(self) -> dict[str, Any]:
        """For `source` or `probe`."""
        from streamtag.formats import installed_formats  # loads the parsers

        return {
            **asdict(self),
            "headers": dict(map(_split_header, self.headers)),
            "formats": installed_formats(),
        }

    def checked_arguments(self, **more: Any) -> dict[str, Any]:
        """Raises now the ValueError that a source would raise later."""
        st.source("-", **(arguments := self.arguments() | more))
        return arguments


@dataclass(frozen=True)
class SourceFlags(HttpFlags):
    """The values of all the flags for opening a target."""

    insecure: bool
    no_reconnect: bool
    follow_playlists: bool
    rendition: str | int
    sdp: str | None
    flow: str | None
    dialect: Literal["rfc5215", "draft-02"] | None
    latency: float
    codebook_hosts: tuple[str, ...]
    input_format: tuple[str, int, int] | None
    titles: Literal["stream", "status"]
    poll: float

    def source(self, target: str, *, packets: bool, stats: bool = False) -> "st.Pipeline[st.Event]":
        if packets and self.titles == "status":
            raise click.UsageError("this needs the audio, and --titles status opens none")
        with usage_errors():
            arguments = self.arguments()
            arguments["reconnect"] = not arguments.pop("no_reconnect")
            arguments["raw"] = arguments.pop("input_format")
            return st.source(target, packets=packets, stats=stats, **arguments)


def _flags(
    kind: type[HttpFlags], options: Sequence[Callable[[Command], Command]], command: Command
) -> Command:
    """Add the options, and hand their values to the command together, as `flags`."""

    @wraps(command)
    def with_flags(**arguments: Any) -> None:
        flags = kind(*(arguments.pop(flag.name) for flag in fields(kind)))
        command(flags=flags, **arguments)

    decorated: Command = with_flags
    for option in reversed(options):
        decorated = option(decorated)
    return decorated


http_options = partial(_flags, HttpFlags, _HTTP_OPTIONS)
source_options = partial(_flags, SourceFlags, _SOURCE_OPTIONS)


@contextmanager
def usage_errors() -> Iterator[None]:
    """The library checks its arguments; on the command line, a bad one is wrong usage."""
    try:
        yield
    except ValueError as error:
        raise click.UsageError(str(error)) from None


@contextmanager
def needs_extra(name: str) -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        missing = (error.name or "a package").partition(".")[0]
        raise click.ClickException(
            f"{missing} is missing: install streamtag with the extra [{name}]"
        ) from None


def refuse_overwriting(target: str, output: str) -> None:
    if os.path.exists(target) and os.path.exists(output) and os.path.samefile(target, output):
        raise click.UsageError("the output would overwrite the input")


def _split_header(header: str) -> tuple[str, str]:
    name, colon, value = header.partition(":")
    if not colon:
        raise ValueError("a --header needs the form 'Name: value'")
    return name.strip(), value
