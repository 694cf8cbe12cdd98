"""Bounds on what input may ask of us."""

from dataclasses import dataclass, fields

from streamtag.errors import check_type

_KIB = 1024
_MIB = 1024 * _KIB


@dataclass(frozen=True, slots=True, kw_only=True)
class Limits:
    """Bounds on what input may ask for, each checked before anything is buffered or inflated.

    Going over one is a `Problem` of kind `limit` where the stream can go on, and otherwise an error.
    """

    tag_bytes: int = 128 * _MIB
    """One tag with its pictures, after inflation; also MP4's audio sample tables, and an HLS init segment."""
    tag_entries: int = 100_000
    """Frames, comments or items in one tag; also chunks or metadata blocks in one file."""
    tail_bytes: int = 32 * _MIB
    """What is kept in memory of input that cannot seek: its end, or audio before its description."""
    spool_bytes: int = 8192 * _MIB
    """What is copied to a temporary file, of input that cannot seek and cannot be read in order."""
    chapters: int = 100_000
    """Chapters, cue points or markers in one list."""
    nesting: int = 16
    """MP4 metadata boxes, Matroska tags or chapters, or ID3v2 frames inside one another."""
    packet_bytes: int = 16 * _MIB
    """One audio packet, or one record of a capture."""
    header_bytes: int = 16 * _MIB
    """What describes the audio: a Vorbis setup header, MP4's tracks or one `moof`, or ASF's properties."""
    junk_bytes: int = 1 * _MIB
    """Input searched for the first audio before the format is called unknown."""
    icy_metaint: int = 4 * _MIB
    """Audio between two ICY metadata blocks."""
    ogg_streams: int = 64
    """Logical streams multiplexed in one link of an Ogg chain."""
    codebook_values: int = 4 * _MIB
    """Entries and vector values in all the codebooks of one Vorbis setup header."""
    decoded_seconds: int = 50 * 3600
    """The audio that `analyze` or `read_audio` decodes from one input."""
    decoded_bytes: int = 2048 * _MIB
    """The samples that `read_audio` returns."""
    rtp_packets: int = 2048
    """Datagrams kept for one RTP sender, to be put in order."""
    rtp_senders: int = 8
    """RTP senders kept in mind beside the one that is followed."""
    rtp_configurations: int = 16
    """Sets of Vorbis headers kept from one RTP sender."""
    rtp_gap_seconds: int = 60
    """A loss or a pause in RTP that is filled with silence."""
    cached_codebooks: int = 128
    """Files in the codebook cache, each of about 64 KiB at most; 0 stores none."""
    segment_failures: int = 10
    """HLS segments that may fail in a row before the stream counts as broken."""
    http_head_bytes: int = 64 * _KIB
    """The status line and headers of an HTTP response."""
    redirects: int = 10
    """Redirects followed for one request."""
    resume_tries: int = 7
    """Tries in a row to resume a broken download that bring no new byte; 0 never resumes."""
    playlist_bytes: int = 4 * _MIB
    """One playlist or SDP file."""
    status_bytes: int = 8 * _MIB
    """One status document, after inflation."""
    playlist_depth: int = 5
    """Playlists inside playlists; 0 follows none."""
    playlist_failures: int = 20
    """Entries or HLS renditions that may fail in a row before the playlist is given up."""

    def __post_init__(self) -> None:
        for limit in fields(self):
            check_type(f"Limits.{limit.name}", getattr(self, limit.name), int, "a whole number")
            if getattr(self, limit.name) < 0:
                raise ValueError(f"Limits.{limit.name} must not be negative")


DEFAULT_LIMITS = Limits()


def check_limits(limits: object) -> None:
    check_type("limits", limits, Limits, "a Limits")
