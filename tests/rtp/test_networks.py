"""Seeded loss, reordering, duplication and damage."""

import random
from contextlib import suppress

import numpy as np
import pytest

import streamtag as st
from streamtag.rtp.sdp import read_sdp
from tests import libvorbis
from tests.rtp.wire import (
    DIALECTS,
    MONO,
    STEREO,
    Wire,
    capture,
    comment,
    mutated,
    packed_headers,
    receive,
    replay,
    sdp,
    song,
)
from tests.support import of, packets, problems

LONG = song("vorbis.ogg", 2)
LONG_BLOCK = 2048


def network(wire, rng):
    """What arrives, and the audio in it that is whole. No receiver can know of a loss at either end."""
    first, last, rate = wire.carried[0][1][-1], wire.carried[-1][1][0], rng.choice([0, 0.03, 0.2])
    lost = {index for index in range(first + 1, last) if rng.random() < rate}
    copies = [index for index in range(len(wire)) if index not in lost for _ in range(rng.choice([1, 1, 2]))]
    spread = rng.choice([1, 4, 40])
    arrived = [wire[index] for index in sorted(copies, key=lambda index: index + rng.uniform(0, spread))]
    return arrived, [packet for packet, held in wire.carried if lost.isdisjoint(held)]


def pcm(events):
    return np.concatenate([block.samples for block in of(st.PcmBlock, events)])


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize("seed", range(30))
def test_whole_packets_come_once_in_order_and_time_is_kept(dialect, seed):
    rng = random.Random(seed)
    wire = Wire(dialect, mtu=rng.choice([40, 200, 1400]), bundle=rng.choice([1, 4, 15])).play(LONG)
    arrived, whole = network(wire, rng)
    events = replay(capture(arrived, step=0.002))
    assert packets(events) == whole
    assert set(problems(events)) == ({"lost"} if whole != LONG.audio else set())
    if seed < 10:
        assert abs(len(pcm(replay(capture(arrived, step=0.002), st.decode()))) - LONG.times[-1]) <= LONG_BLOCK


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize("start", [0, 21], ids=["from the start", "joined late"])
def test_a_gap_is_silent_and_what_follows_is_aligned(dialect, start):
    wire = Wire(dialect, bundle=1).headers(STEREO).audio(STEREO, start)
    long = [
        index
        for index in range(50, len(STEREO.audio) - 20)
        if STEREO.times[index + 1] - STEREO.times[index] == 1024
    ]
    del wire[wire.carried[40 - start][1][0] : wire.carried[long[0] - start][1][0]]
    samples = pcm(replay(capture(wire), st.decode()))
    reference = libvorbis.decode_packets(STEREO.identification, STEREO.setup, STEREO.audio[start:])
    assert len(samples) == len(reference)
    np.testing.assert_allclose(samples[-8000:], reference[-8000:], atol=1e-4)
    assert not samples[STEREO.times[45] - STEREO.times[start + 1]].any()


def test_a_timestamp_cannot_ask_for_endless_silence():
    wire = Wire().headers(STEREO).audio(STEREO, 0, 30)
    wire.sequence, wire.base = wire.sequence + 1, wire.base + 2**30
    assert not any(packet.silence for packet in of(st.Packet, receive(wire.audio(STEREO, 30))))


@pytest.mark.parametrize("dialect", DIALECTS)
def test_damaged_datagrams_raise_nothing(dialect):
    wire = Wire(dialect, mtu=300).play(MONO, "One").play(STEREO, "Two", 2)
    for rng in map(random.Random, range(150)):
        rate, reach = rng.choice([0.05, 0.5]), rng.choice([20, 70, None])
        receive(
            [
                item._replace(data=mutated(item.data, rng, reach)) if rng.random() < rate else item
                for item in wire
            ]
        )


def test_damaged_sdp_raises_only_our_errors():
    configuration = packed_headers({1: (MONO.identification, comment("One"), MONO.setup[:20])})
    lines = "a=rtcp:5005", "a=bsz0:8", "a=bsz1:11", "a=channels:2", "a=bitrate_max:-1", "a=meta_title:x"
    text = sdp(*lines, f"a=fmtp:96 configuration={configuration}").encode()
    for rng in map(random.Random, range(1500)):
        with suppress(st.StreamtagError):
            read_sdp(mutated(text, rng).decode("latin-1")).draft_configuration(MONO.setup, None)
