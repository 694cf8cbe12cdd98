"""Reduces a station's events to those that the history needs."""

import math
from collections.abc import AsyncIterator, Callable

import anyio

import streamtag as st

_EVENTS_PER_SECOND, _BURST = 100, 500
_COST_PER_DECODED_SECOND = 5  # so audio is decoded at no more than 20 times its speed
_SECONDS_TO_CONFIRM_SILENCE = 1.0
_QUIET_POWER = 1e-5  # -50 dB, the default threshold of `silence`


@st.stage
async def history_events(
    events: AsyncIterator[st.Event], observe: Callable[[st.Event], None], *, has_audio: bool = True
) -> AsyncIterator[st.Event]:
    """Emit tracks, ends of adverts, silences, disconnections, and headers whose format is new.

    `observe` sees every event.

    The history takes a `Header` to mean that the station is up, so dead air that goes on after one is emitted
    again. A token bucket slows the reading of a station that floods us.
    """
    last_format = None
    dead_air: st.Silence | None = None
    since_header: float | None = None
    """Seconds of audio since a header interrupted `dead_air`."""
    tokens, counted_at = float(_BURST), anyio.current_time()
    async for event in events:
        observe(event)
        cost = 1.0
        match event:
            case st.Packet():
                continue
            case st.PcmBlock():
                seconds = len(event.samples) / event.sample_rate
                cost = seconds * _COST_PER_DECODED_SECOND
                if dead_air and since_header is not None:
                    missing = _SECONDS_TO_CONFIRM_SILENCE - since_header
                    since_header += seconds
                    # If the silence ends in this block, that event comes next. So only a quiet start counts.
                    if missing <= 0 or (missing <= seconds and _starts_quietly(event, missing)):
                        since_header = None
                        yield dead_air
            case st.Header(codec=codec, bitrate=bitrate) if (codec, bitrate) != last_format:
                last_format, since_header = (codec, bitrate), 0.0
                yield st.Header(
                    event.container, codec, event.sample_rate, event.channels, bitrate, source=event.source
                )
            case st.Connected() if not has_audio:  # no header will say that it is up
                yield st.Connected(event.url, source=event.source)
            case st.Disconnected(retry_delay=delay):
                last_format = None
                if delay is None:  # a playlist goes on, or an error follows
                    dead_air = None
                else:
                    yield event
            case st.Silence(end=end):
                dead_air, since_header = event if end is None else None, None
                yield event
            case st.Track() | st.TrackEnded():
                yield event
        now = anyio.current_time()
        tokens, counted_at = min(_BURST, tokens + (now - counted_at) * _EVENTS_PER_SECOND) - cost, now
        if tokens < 0:
            await anyio.sleep(-tokens / _EVENTS_PER_SECOND)


def _starts_quietly(block: st.PcmBlock, seconds: float) -> bool:
    start = block.samples[: math.ceil(seconds * block.sample_rate)]
    return bool((start.astype(float) ** 2).mean() <= _QUIET_POWER)
