"""Streaming audio pipelines: push parsers, live radio metadata and async stages."""

from streamtag.errors import FormatError, HttpError, LimitError, StreamtagError, TransportError
from streamtag.events import (
    Chapter,
    Connected,
    Disconnected,
    Event,
    Header,
    Packet,
    Picture,
    Problem,
    TagFound,
    Track,
)
from streamtag.limits import Limits
from streamtag.parsers.stream import StreamParser
from streamtag.pipeline import Pipeline, Stage, stage
from streamtag.sources.source import source
from streamtag.stages.basic import filter, map, only, take
from streamtag.stages.concurrent import broadcast, buffer, merge
from streamtag.stages.jsonl import write_jsonl
from streamtag.stages.tracks import tracks
from streamtag.transports.backoff import Backoff
from streamtag.version import __version__

__all__ = [
    "Backoff",
    "Chapter",
    "Connected",
    "Disconnected",
    "Event",
    "FormatError",
    "Header",
    "HttpError",
    "LimitError",
    "Limits",
    "Packet",
    "Picture",
    "Pipeline",
    "Problem",
    "Stage",
    "StreamParser",
    "StreamtagError",
    "TagFound",
    "Track",
    "TransportError",
    "__version__",
    "broadcast",
    "buffer",
    "filter",
    "map",
    "merge",
    "only",
    "source",
    "stage",
    "take",
    "tracks",
    "write_jsonl",
]
