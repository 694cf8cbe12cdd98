"""Which sender is followed, and what becomes of everything else."""

import random
import tracemalloc

import pytest

import streamtag as st
from streamtag.rtp import Goodbye
from streamtag.rtp.headers import KnownHeaders
from tests.rtp.wire import DIALECTS, MONO, SSRC, STEREO, Wire, datagram, receive, rtp, song, vorb
from tests.support import of, packets, problems, titles

pytestmark = pytest.mark.parametrize("dialect", DIALECTS)
LONG = song("vorbis.ogg", 3)


def changed(item, at, size, change):
    value = change(int.from_bytes(item.data[at : at + size])) % 256**size
    return item._replace(data=item.data[:at] + value.to_bytes(size) + item.data[at + size :])


STRAYS = {
    "noise": lambda item, rng: item._replace(data=rng.randbytes(rng.randrange(60))),
    "cut": lambda item, rng: item._replace(data=item.data[: rng.choice([5, 11, 13])]),
    "other ssrc": lambda item, rng: changed(item, 8, 4, lambda _: 9),
    "many ssrcs": lambda item, rng: changed(item, 8, 4, lambda _: rng.getrandbits(32)),
    "other codec": lambda item, rng: changed(item, 1, 1, lambda _: rng.choice([0, 111])),
    "other host": lambda item, rng: item._replace(origin=("127.0.0.2", 6004)),
    "other port": lambda item, rng: item._replace(origin=("127.0.0.1", 7000)),
    "wild sequence": lambda item, rng: changed(item, 2, 2, lambda old: old + rng.randrange(300, 65000)),
    "sequence ahead": lambda item, rng: changed(item, 2, 2, lambda old: old + 50),
    "forged bye": lambda item, rng: datagram(Goodbye((SSRC,)).to_bytes(), 5005),
    "foreign vorb": lambda item, rng: datagram(vorb(MONO, 0, "Forged"), 5005, "127.0.0.2"),
}


@pytest.mark.parametrize("every", [1, 7])
@pytest.mark.parametrize("stray", STRAYS)
def test_strays_do_no_harm(dialect, stray, every):
    wire, rng = Wire(dialect).play(LONG, "One"), random.Random(1)
    mixed = wire[:6]
    for index, item in enumerate(wire[6:]):
        mixed += [item] + [STRAYS[stray](item, rng)] * (index % every == 0)
    events = receive(mixed)
    assert (packets(events), titles(events), len(of(st.Header, events))) == (LONG.audio, ["One"], 1)
    assert set(problems(events)) <= {"damaged"}
    assert (stray not in ("forged bye", "foreign vorb")) <= len(problems(events)) <= 4


@pytest.mark.parametrize("intruder", ["bye", "strays", "stream without headers"])
def test_a_sender_that_pauses_goes_on_where_it_was(dialect, intruder):
    wire, other = Wire(dialect).play(LONG, "One"), Wire(dialect, ssrc=9).audio(MONO, ident=9)
    wire[50:50] = [
        *{"bye": Wire().control(Goodbye((SSRC,)).to_bytes()), "strays": other[:2]}.get(intruder, other),
        3.0,
    ]
    events = receive(wire)
    assert (packets(events), titles(events), len(of(st.Header, events))) == (LONG.audio, ["One"], 1)


@pytest.mark.parametrize("pause", [0.0, 2.0])
@pytest.mark.parametrize(
    "restart",
    [
        {"ssrc": 9},
        {"sequence": 30000, "base": 5},
        {"sequence": 1000, "base": 2**31},
        {"sequence": 64000, "base": 400000},
        {"sequence": 30000},
    ],
    ids=str,
)
def test_a_restart_is_followed_with_nothing_lost(dialect, restart, pause):
    second = Wire(dialect, **restart).play(MONO, "Two")
    events = receive([*Wire(dialect).play(STEREO, "One"), pause, *second])
    assert (packets(events), titles(events), problems(events)) == (
        STEREO.audio + MONO.audio,
        ["One", "Two"],
        [],
    )
    positions = [packet.position for packet in of(st.Packet, events)]
    assert positions == sorted(positions)


def test_a_restart_with_the_same_numbers_is_followed_after_a_pause(dialect):
    wire = Wire(dialect).play(LONG)
    assert packets(receive([*wire, 2.0, *wire])) == LONG.audio * 2


def test_a_restart_keeps_the_headers_and_outlives_strays(dialect):
    wire = Wire(dialect).headers(LONG).audio(LONG, 0, 150)
    wire.append(changed(wire[-1], 2, 2, lambda old: old + 9000))
    wire.sequence += 20000
    assert packets(receive(wire.audio(LONG, 150))) == LONG.audio


def test_a_rival_is_followed_once_the_sender_has_stopped(dialect):
    first, rival = Wire(dialect).play(STEREO, "One"), Wire(dialect, ssrc=9).audio(LONG).after(LONG)
    mixed = [item for pair in zip(first, rival, strict=False) for item in pair] + rival[len(first) :]
    events = receive(
        mixed + Wire(dialect, ssrc=9, sequence=rival.sequence, base=rival.base).play(MONO, "Two", 2)
    )
    assert packets(events)[: len(STEREO.audio)] == STEREO.audio
    assert (packets(events)[-len(MONO.audio) :], titles(events)[-1]) == (MONO.audio, "Two")


def test_a_long_loss_is_not_a_restart(dialect):
    wire = Wire(dialect, bundle=1).play(LONG)
    events = receive(wire[:60] + wire[160:])
    assert (len(packets(events)), problems(events)) == (len(LONG.audio) - 100, ["lost"])
    assert of(st.Packet, events)[-1].position * 44100 == pytest.approx(LONG.times[-2], abs=448)


def test_no_configuration_is_said_once_and_play_starts_at_the_next(dialect):
    wire = Wire(dialect).audio(LONG, 20, 200)
    (problem,) = receive(wire)
    assert "--sdp" in problem.message
    events = receive(wire.headers(LONG, "One").audio(LONG, 200))
    assert (packets(events)[200 - len(LONG.audio) :], problems(events)) == (LONG.audio[200:], ["lost"])


def test_the_other_dialect_is_not_played_when_one_is_stated(dialect):
    (other,) = set(DIALECTS) - {dialect}
    assert not packets(receive(Wire(dialect).play(STEREO), KnownHeaders(other)))


@pytest.mark.parametrize("opening", [b"\x41\x9a", b"\0\0", b"\xfc", b"\x80", b""], ids=bytes.hex)
def test_other_codecs_are_not_taken_for_vorbis(dialect, opening):
    rng = random.Random(2)
    foreign = [datagram(rtp(opening + rng.randbytes(80), number, ssrc=9)) for number in range(100)]
    events = receive(foreign + Wire(dialect).play(STEREO))
    assert (packets(events), set(problems(events))) == (STEREO.audio, {"damaged"})


def test_memory_is_bounded(dialect):
    def flood():
        for number in range(1500):
            yield datagram(rtp(bytes(4000), number, ssrc=number))
            yield datagram(rtp(bytes(4000), number, ssrc=1))
            yield datagram(Goodbye((number,), bytes(200)).to_bytes(), 5005)
        peaks.append(tracemalloc.get_traced_memory()[1])

    peaks = []
    tracemalloc.start()
    try:
        events = receive(flood(), KnownHeaders(dialect), limits=st.Limits(rtp_packets=32))
    finally:
        tracemalloc.stop()
    assert peaks[0] < 500_000
    assert len(events) < 10
