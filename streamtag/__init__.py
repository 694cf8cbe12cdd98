"""Streaming audio pipelines: push parsers, live radio metadata and async stages."""

from importlib import import_module
from typing import TYPE_CHECKING

from streamtag.errors import (
    FormatError,
    HttpError,
    LimitError,
    MissingExtraError,
    ProblemError,
    StreamtagError,
    TransportError,
)
from streamtag.events import (
    Chapter,
    Connected,
    Disconnected,
    Event,
    FileFinished,
    FileSkipped,
    FileStarted,
    Header,
    Level,
    Loudness,
    Packet,
    PcmBlock,
    Peaks,
    Picture,
    Problem,
    RtpStatistics,
    Silence,
    SourceEnded,
    TagFound,
    Track,
    TrackEnded,
)
from streamtag.limits import Limits
from streamtag.version import __version__

if TYPE_CHECKING:
    from streamtag.analysis.analyze import Analysis, analyze
    from streamtag.analysis.read_audio import read_audio
    from streamtag.parsers.stream_parser import StreamParser
    from streamtag.pipeline import Pipeline, Stage, stage
    from streamtag.probing.local import probe_file
    from streamtag.probing.probe import probe
    from streamtag.probing.summary import Summary
    from streamtag.sources.source import source
    from streamtag.stages.audio import levels, loudness, peaks, silence, windows
    from streamtag.stages.basic import filter, map, only, strict, take
    from streamtag.stages.concurrent import broadcast, buffer, merge
    from streamtag.stages.decode import decode
    from streamtag.stages.from_events import from_events
    from streamtag.stages.group import PipelineGroup
    from streamtag.stages.jsonl import write_jsonl
    from streamtag.stages.play import play
    from streamtag.stages.publish_nats import publish_nats
    from streamtag.stages.record import record
    from streamtag.stages.send_rtp import send_rtp
    from streamtag.stages.tracks import tracks
    from streamtag.stages.wav import write_wav
    from streamtag.transports.backoff import Backoff
    from streamtag.transports.limiter import ConnectionLimiter
    from streamtag.vorbis.decoder import VorbisDecoder
else:
    # Each is imported at its first use, so that a program pays only for what it runs.
    _HOMES = {
        "Analysis": "analysis.analyze",
        "analyze": "analysis.analyze",
        "read_audio": "analysis.read_audio",
        "StreamParser": "parsers.stream_parser",
        "Pipeline": "pipeline",
        "Stage": "pipeline",
        "stage": "pipeline",
        "probe_file": "probing.local",
        "probe": "probing.probe",
        "Summary": "probing.summary",
        "source": "sources.source",
        "levels": "stages.audio",
        "loudness": "stages.audio",
        "peaks": "stages.audio",
        "silence": "stages.audio",
        "windows": "stages.audio",
        "filter": "stages.basic",
        "map": "stages.basic",
        "only": "stages.basic",
        "strict": "stages.basic",
        "take": "stages.basic",
        "broadcast": "stages.concurrent",
        "buffer": "stages.concurrent",
        "merge": "stages.concurrent",
        "decode": "stages.decode",
        "from_events": "stages.from_events",
        "PipelineGroup": "stages.group",
        "write_jsonl": "stages.jsonl",
        "play": "stages.play",
        "publish_nats": "stages.publish_nats",
        "record": "stages.record",
        "send_rtp": "stages.send_rtp",
        "tracks": "stages.tracks",
        "write_wav": "stages.wav",
        "Backoff": "transports.backoff",
        "ConnectionLimiter": "transports.limiter",
        "VorbisDecoder": "vorbis.decoder",
    }

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
        return value

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__all__ = [
    "Analysis",
    "Backoff",
    "Chapter",
    "Connected",
    "ConnectionLimiter",
    "Disconnected",
    "Event",
    "FileFinished",
    "FileSkipped",
    "FileStarted",
    "FormatError",
    "Header",
    "HttpError",
    "Level",
    "LimitError",
    "Limits",
    "Loudness",
    "MissingExtraError",
    "Packet",
    "PcmBlock",
    "Peaks",
    "Picture",
    "Pipeline",
    "PipelineGroup",
    "Problem",
    "ProblemError",
    "RtpStatistics",
    "Silence",
    "SourceEnded",
    "Stage",
    "StreamParser",
    "StreamtagError",
    "Summary",
    "TagFound",
    "Track",
    "TrackEnded",
    "TransportError",
    "VorbisDecoder",
    "__version__",
    "analyze",
    "broadcast",
    "buffer",
    "decode",
    "filter",
    "from_events",
    "levels",
    "loudness",
    "map",
    "merge",
    "only",
    "peaks",
    "play",
    "probe",
    "probe_file",
    "publish_nats",
    "read_audio",
    "record",
    "send_rtp",
    "silence",
    "source",
    "stage",
    "strict",
    "take",
    "tracks",
    "windows",
    "write_jsonl",
    "write_wav",
]
