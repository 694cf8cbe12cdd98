"""Streaming audio pipelines: push parsers, live radio metadata and async stages."""

from typing import TYPE_CHECKING

from streamtag.errors import (
    FormatError,
    HttpError,
    LimitError,
    MissingDecoderError,
    StreamtagError,
    TransportError,
)
from streamtag.events import (
    Chapter,
    Connected,
    Disconnected,
    Event,
    FileFinished,
    FileStarted,
    Header,
    Level,
    Packet,
    PcmBlock,
    Picture,
    Problem,
    Silence,
    TagFound,
    Track,
)
from streamtag.limits import Limits
from streamtag.parsers.stream import StreamParser
from streamtag.pipeline import Pipeline, Stage, stage
from streamtag.probing.local import probe_file
from streamtag.probing.probe import probe
from streamtag.probing.summary import Summary
from streamtag.sources.source import source
from streamtag.stages.audio import levels, silence, windows
from streamtag.stages.basic import filter, map, only, take
from streamtag.stages.concurrent import broadcast, buffer, merge
from streamtag.stages.decode import decode
from streamtag.stages.jsonl import write_jsonl
from streamtag.stages.publish_nats import publish_nats
from streamtag.stages.record import record
from streamtag.stages.send import send_rtp
from streamtag.stages.tracks import tracks
from streamtag.stages.wav import write_wav
from streamtag.transports.backoff import Backoff
from streamtag.transports.limiter import ConnectionLimiter
from streamtag.version import __version__

if TYPE_CHECKING:
    from streamtag.vorbis.decoder import VorbisDecoder
else:

    def __getattr__(name: str) -> object:
        if name != "VorbisDecoder":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from streamtag.vorbis.decoder import VorbisDecoder  # loads NumPy

        return VorbisDecoder


__all__ = [
    "Backoff",
    "Chapter",
    "Connected",
    "ConnectionLimiter",
    "Disconnected",
    "Event",
    "FileFinished",
    "FileStarted",
    "FormatError",
    "Header",
    "HttpError",
    "Level",
    "LimitError",
    "Limits",
    "MissingDecoderError",
    "Packet",
    "PcmBlock",
    "Picture",
    "Pipeline",
    "Problem",
    "Silence",
    "Stage",
    "StreamParser",
    "StreamtagError",
    "Summary",
    "TagFound",
    "Track",
    "TransportError",
    "VorbisDecoder",
    "__version__",
    "broadcast",
    "buffer",
    "decode",
    "filter",
    "levels",
    "map",
    "merge",
    "only",
    "probe",
    "probe_file",
    "publish_nats",
    "record",
    "send_rtp",
    "silence",
    "source",
    "stage",
    "take",
    "tracks",
    "windows",
    "write_jsonl",
    "write_wav",
]
