"""The table of targets. They are imported late, so that the runner can instrument what they import."""

from collections.abc import Callable, Iterable, Sequence
from pkgutil import resolve_name
from typing import NamedTuple

TARGETS = {
    "vorbis": "fuzz.vorbis:INTERPRETED",
    "vorbis-compiled": "fuzz.vorbis:COMPILED",
    "rtp": "fuzz.rtp:TARGET",
    "mpeg": "fuzz.mpeg:TARGET",
    "ogg": "fuzz.ogg:TARGET",
    "lossless": "fuzz.lossless:TARGET",
    "mp4": "fuzz.mp4:TARGET",
    "chunks": "fuzz.chunks:TARGET",
    "mpegts": "fuzz.mpegts:TARGET",
    "text": "fuzz.text:TARGET",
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
