"""Samples and blocks for the tests of the stages on PCM."""

import numpy as np

import streamtag as st
from tests.support import collect, iterate


def noise(seconds, decibels=-20, rate=8000, channels=2):
    shape = round(seconds * rate), channels
    return (np.random.default_rng(1).standard_normal(shape) * 10 ** (decibels / 20)).astype(np.float32)


def blocks(samples, size=1000, rate=8000, position=0.0, source=""):
    return [
        st.PcmBlock(samples[at : at + size], rate, position + at / rate, source=source)
        for at in range(0, len(samples), size)
    ]


def emitting(events, error=None):
    @st.stage
    async def emit(_):
        for event in events:
            yield event
        if error:
            raise error

    return st.source(iterate([])) | emit


async def through(stage, events):
    return await collect(emitting(events) | stage)
