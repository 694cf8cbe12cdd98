"""Only our own errors come out, and nothing large is built."""

import random
import tracemalloc
from contextlib import contextmanager

import numpy as np
import pytest

import streamtag as st
from streamtag.vorbis.decoder import VorbisDecoder
from tests.builders import ogg_packets
from tests.support import fixture
from tests.vorbis.synthetic import Bits, Stream, identification

IDENTIFICATION, _, SETUP, *PACKETS = ogg_packets(fixture("vorbis-mono.ogg"))


@contextmanager
def memory_under(megabytes):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < megabytes << 20
    finally:
        tracemalloc.stop()


def decode(headers, packets):
    bad = []
    samples = VorbisDecoder(*headers).decode(packets, on_error=lambda index, _: bad.append(index))
    assert np.isfinite(samples).all()
    return samples, bad


def mutate(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 3])):
        data[rng.randrange(len(data))] ^= rng.choice([1 << rng.randrange(8), rng.randrange(256)])
    return bytes(data)


def test_a_bad_packet_is_passed_over():
    packets = [*PACKETS[:3], b"\x01junk", b"", *PACKETS[3:6]]
    samples, bad = decode((IDENTIFICATION, SETUP), packets)
    assert bad == [3]
    assert np.array_equal(samples, decode((IDENTIFICATION, SETUP), PACKETS[:6])[0])
    with pytest.raises(st.FormatError, match="not audio"):
        VorbisDecoder(IDENTIFICATION, SETUP).decode(packets)


@pytest.mark.parametrize(("modes", "packet"), [(3, b"\x06"), (64, b"\x02")], ids=["no such mode", "no flags"])
def test_a_bad_packet_header(modes, packet):
    stream = Stream(0, modes=modes)
    assert decode(stream.headers, [stream.packet(), packet, stream.packet()])[1] == [1]


@pytest.mark.parametrize("scale", [1e34, 3e38, 1e60])
def test_overflow_is_reported_and_silenced(scale):
    stream = Stream(1, scale=scale)
    assert decode(stream.headers, stream.packets(20))[1]


@pytest.mark.parametrize(
    "header",
    [b"", SETUP, IDENTIFICATION[:-1], identification(0), identification(rate=0)]
    + [identification(1, sizes) for sizes in [(32, 64), (512, 256), (64, 16384)]],
    ids=range(8),
)
def test_a_bad_identification_header(header):
    with pytest.raises(st.FormatError):
        VorbisDecoder(header, SETUP)


def test_a_setup_header_cut_anywhere():
    first, setup = Stream(0, mappings=1, submaps=1).headers
    for size in range(len(setup)):
        with pytest.raises(st.FormatError):
            VorbisDecoder(first, setup[:size])


@pytest.mark.parametrize(("books", "depth", "dimensions"), [(1, 23, 1), (1, 10, 65535), (256, 10, 64)])
def test_huge_codebooks_are_refused_before_they_are_built(books, depth, dimensions):
    bits = Bits().put(8, books - 1)
    for _ in range(books):
        bits.put(24, 0x564342).put(16, dimensions).put(24, 1 << depth)
        bits.put(1, 1).put(5, depth - 1).put(depth + 1, 1 << depth)
        bits.put(4, 1).put(32, 0, 0).put(4, 0).put(1, 0, 0)
    with memory_under(1), pytest.raises(st.LimitError, match="codebook_values"):
        VorbisDecoder(IDENTIFICATION, b"\x05vorbis" + bytes(bits))


def test_a_padded_setup_header_is_refused():
    with pytest.raises(st.LimitError, match="header_bytes"):
        VorbisDecoder(IDENTIFICATION, SETUP + bytes(10_000), limits=st.Limits(header_bytes=10_000))


def test_the_most_of_everything_takes_bounded_memory():
    stream = Stream(0, channels=255, sizes=(64, 8192), modes=64, mappings=32, submaps=1, coupling=256)
    with memory_under(40):
        VorbisDecoder(*stream.headers)


def test_costly_setups_state_their_effort():
    plain, *costly = (
        VorbisDecoder(*Stream(0, **{"coupling": 1, **options}).headers).effort
        for options in ({}, {"coupling": 256}, {"floors": [0]}, {"channels": 255}, {"sizes": (64, 8192)})
    )
    assert min(costly) >= 16 * plain


@pytest.mark.parametrize("seed", range(12))
def test_mutated_headers_and_packets(seed):
    rng = random.Random(seed)
    stream = Stream(seed, channels=1 + seed % 3, sizes=(64, 128), floors=[0, 1], mappings=1, submaps=2)
    decoded = 0
    for _ in range(60):
        first, setup = stream.headers
        headers = (mutate(rng, first), setup) if rng.random() < 0.1 else (first, mutate(rng, setup))
        try:
            decode(headers, [mutate(rng, stream.packet(size=rng.randint(1, 200))) for _ in range(4)])
        except st.StreamtagError:
            continue
        decoded += 1
    assert decoded


def test_mutated_real_packets():
    rng = random.Random(0)
    decode((IDENTIFICATION, SETUP), [mutate(rng, packet) for packet in PACKETS * 4])
