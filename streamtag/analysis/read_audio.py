"""`read_audio`: a whole input as one array."""

import logging
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from streamtag.analysis.decoding import Decoding
from streamtag.errors import FormatError, LimitError, ProblemError
from streamtag.events import PcmBlock
from streamtag.limits import DEFAULT_LIMITS, Limits
from streamtag.parsers.format import Format
from streamtag.pcm.layout import Layout
from streamtag.sources.session import Session
from streamtag.sources.source import DEFAULT_IDLE_TIMEOUT, Target, settings_for, source_in
from streamtag.stages.audio import convert
from streamtag.stages.basic import only
from streamtag.transports.http.url import loggable

_log = logging.getLogger(__name__)


def read_audio(
    target: Target,
    *,
    sample_rate: int | None = None,
    mono: bool = False,
    strict: bool = False,
    follow_playlists: bool = False,
    raw: tuple[str, int, int] | None = None,
    idle_timeout: float = DEFAULT_IDLE_TIMEOUT,
    auth: tuple[str, str] | None = None,
    headers: Mapping[str, str] | None = None,
    ca_file: str | os.PathLike[str] | None = None,
    insecure: bool = False,
    allow_private: bool = False,
    limits: Limits = DEFAULT_LIMITS,
    formats: Iterable[Format] = (),
    ffmpeg_demuxers: bool = True,
) -> PcmBlock:
    """All the samples of an input, in one block. This blocks. If no audio can be decoded, it raises.

    Args:
        sample_rate: Resample to this rate, which needs soxr if the audio has another.
        mono: Mix the channels into one.
        strict: Raise `ProblemError` if the input is damaged, instead of logging a warning.

    The other arguments are those of `source`.
    """
    settings = settings_for(
        target, follow_playlists=follow_playlists, raw=raw, reconnect=False, idle_timeout=idle_timeout,
        auth=auth, headers=headers, ca_file=ca_file, allow_private=allow_private, limits=limits,
        formats=formats, ffmpeg_demuxers=ffmpeg_demuxers, insecure=insecure,
    )  # fmt: skip
    name = settings.name
    pipeline = source_in(Session(replace(settings, needs_whole=True)), target)
    decoding = Decoding(name, limits)
    pipeline |= decoding.stage()
    if sample_rate is not None or mono:
        pipeline |= convert(sample_rate, mono)
    data = bytearray()  # it grows in place, where joining the blocks at the end would double the memory
    layout = None
    with (pipeline | only(PcmBlock)).open_sync() as blocks:
        for block in blocks:
            layout = layout or Layout.of(block)
            if Layout.of(block) != layout:
                raise decoding.error(FormatError, _describe_change(layout, block))
            if len(data) + block.samples.nbytes > limits.decoded_bytes:
                reason = f"the samples take more than Limits.decoded_bytes, {limits.decoded_bytes:,}"
                raise decoding.error(LimitError, reason)
            data += np.ascontiguousarray(block.samples).data
    if not (layout and data):
        raise decoding.error(FormatError, f"the audio is shorter than one sample at {sample_rate} Hz")
    if problems := decoding.problems:
        if strict:
            raise ProblemError(problems[0])
        more = f" (and {len(problems) - 1} more problems)" if len(problems) > 1 else ""
        _log.warning("%s: %s%s", loggable(name), loggable(problems[0].message), more)
    samples = np.frombuffer(data, np.float32).reshape(-1, layout.channels)
    return PcmBlock(samples, layout.sample_rate, source=name)


def _describe_change(layout: Layout, block: PcmBlock) -> str:
    cures = ["sample_rate="] * (block.sample_rate != layout.sample_rate)
    cures += ["mono=True"] * (block.channels != layout.channels)
    change = f"the audio changes from {layout} to {Layout.of(block)} at {block.position:.1f} s"
    return f"{change}: give {' and '.join(cures)}"
