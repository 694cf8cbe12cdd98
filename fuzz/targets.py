"""The table of targets. They are imported late, so that the runner can instrument what they import."""

from collections.abc import Callable, Iterable, Sequence
from pkgutil import resolve_name
from typing import NamedTuple

TARGETS = {
    "id3": "fuzz.mpeg:ID3",
    "trailers": "fuzz.mpeg:TRAILERS",
    "mpeg": "fuzz.mpeg:MPEG",
    "adts": "fuzz.mpeg:ADTS",
    "ogg": "fuzz.ogg:TARGET",
    "flac": "fuzz.lossless:FLAC",
    "musepack": "fuzz.lossless:MUSEPACK",
    "wavpack": "fuzz.lossless:WAVPACK",
    "monkeys-audio": "fuzz.lossless:MONKEYS_AUDIO",
    "mp4": "fuzz.mp4:TARGET",
    "matroska": "fuzz.matroska:TARGET",
    "asf": "fuzz.chunks:ASF",
    "wav": "fuzz.chunks:WAV",
    "aiff": "fuzz.chunks:AIFF",
    "caf": "fuzz.chunks:CAF",
    "au": "fuzz.chunks:AU",
    "mpegts": "fuzz.mpegts:TARGET",
    "ffmpeg": "fuzz.ffmpeg:TARGET",
    "icy": "fuzz.text:ICY",
    "title": "fuzz.text:TITLE",
    "address": "fuzz.text:ADDRESS",
    "playlist": "fuzz.text:PLAYLIST",
    "station-list": "fuzz.text:STATION_LIST",
    "http": "fuzz.http:TARGET",
    "hls": "fuzz.hls:TARGET",
    "datagram": "fuzz.rtp:DATAGRAM",
    "rfc5215": "fuzz.rtp:RFC5215",
    "draft-02": "fuzz.rtp:DRAFT",
    "rtp-mpa": "fuzz.rtp_mpeg:MPA",
    "rtp-aac": "fuzz.rtp_mpeg:GENERIC",
    "rtp-latm": "fuzz.rtp_mpeg:LATM",
    "rtp-mp2t": "fuzz.rtp_mpeg:MP2T",
    "rtp-types": "fuzz.payload_types:TARGET",
    "sdp": "fuzz.rtp:SDP",
    "rtsp": "fuzz.rtsp:TARGET",
    "capture": "fuzz.rtp:CAPTURE",
    "vorbis": "fuzz.vorbis:INTERPRETED",
    "vorbis-compiled": "fuzz.vorbis:COMPILED",
}

SEPARATOR = b"\xfe<|>"
"""Between the parts of an input. Unlike a length, it stays right when a part grows or shrinks."""


class Target(NamedTuple):
    run: Callable[[bytes], object]
    """Whatever it raises is a finding."""
    seeds: Callable[[], Iterable[bytes]]
    words: Sequence[bytes] = (SEPARATOR,)
    """For libFuzzer's dictionary."""


def load(name):
    return resolve_name(TARGETS[name])
