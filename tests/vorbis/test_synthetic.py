"""What the format allows and encoders never write, against libvorbis."""

import itertools

import pytest

from streamtag.vorbis.decoder import VorbisDecoder
from tests import libvorbis
from tests.vorbis.audio import assert_close
from tests.vorbis.synthetic import Stream

SIZES = [1 << exponent for exponent in range(6, 14)]
FEATURES = [
    *({"shapes": [shape]} for shape in ("plain", "ordered", "sparse", "single", "deep")),
    *({"lookups": [lookup]} for lookup in itertools.product([1, 2], [False, True])),
    *({"floors": [floor], "residues": [residue]} for floor in (0, 1) for residue in (0, 1, 2)),
    *({"channels": channels} for channels in (1, 3, 4, 5, 6, 7, 8, 9)),
    {"floors": [0, 1], "channels": 4},
    {"submaps": 1, "coupling": 0},
    {"submaps": 16, "mappings": 1, "channels": 20, "sizes": (64, 64)},
    {"coupling": 256, "channels": 3, "sizes": (64, 64)},
    {"modes": 1},
    {"modes": 64, "mappings": 32, "submaps": 1},
]


def compare(stream, packets, tolerance=5e-6):
    theirs = libvorbis.decode_packets(*stream.headers, packets)
    assert_close(VorbisDecoder(*stream.headers).decode(packets), theirs, tolerance)
    return theirs.any()


@pytest.mark.parametrize("options", FEATURES, ids=str)
def test_features(options):
    streams = [Stream(f"{options}{seed}", **options) for seed in range(4)]
    tolerance = 1e-4 if 0 in options.get("floors", ()) else 5e-6  # libvorbis's floor 0 is single precision
    audible = [compare(stream, stream.packets(10), tolerance) for stream in streams]
    assert any(audible)


@pytest.mark.parametrize("sizes", list(itertools.combinations_with_replacement(SIZES, 2)), ids=str)
def test_every_pair_of_block_sizes(sizes):
    stream = Stream(1, channels=1, sizes=sizes, modes=2, mappings=1, submaps=1, shapes=["plain"])
    assert compare(stream, [stream.packet(mode) for mode in (0, 0, 1, 1, 0, 1)])


@pytest.mark.parametrize("residue", [0, 1, 2])
def test_255_channels(residue):
    stream = Stream(1, channels=255, sizes=(64, 128), residues=[residue], coupling=200)
    assert compare(stream, stream.packets(4))


@pytest.mark.parametrize(("floor", "residue"), [(0, 1), (1, 1), (1, 2)])
def test_packets_cut_at_every_length(floor, residue):
    stream = Stream(3, sizes=(64, 128), floors=[floor], residues=[residue], submaps=2)
    cuts = [packet[:size] for packet in stream.packets(3) for size in range(120)]
    assert compare(stream, cuts, 1e-4)


def test_a_cut_in_residue_0_keeps_what_was_read():
    """As the specification says. libvorbis drops the whole partition, so they agree only now and then."""
    kept_more = False
    for seed in range(6):
        stream = Stream(seed, channels=1, sizes=(64, 64), residues=[0], submaps=1, shapes=["plain"])
        packet = stream.packet(0)
        runs = [[b"\0", packet[:size], b"\0"] for size in range(1, 40)]
        ours = {VorbisDecoder(*stream.headers).decode(run).tobytes() for run in runs}
        theirs = {libvorbis.decode_packets(*stream.headers, run).tobytes() for run in runs}
        kept_more |= len(ours) > len(theirs)
    assert kept_more
