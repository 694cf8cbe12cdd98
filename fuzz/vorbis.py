"""The Vorbis decoder. An input's parts are the identification header, the setup header and audio packets."""

from functools import partial

import numpy as np

from fuzz.targets import SEPARATOR, Target
from streamtag.errors import StreamtagError
from streamtag.limits import DEFAULT_LIMITS, Limits
from streamtag.vorbis.decoder import VorbisDecoder
from streamtag.vorbis.headers import SampleCounter, read_identification
from tests.builders import ogg_packets
from tests.support import fixture
from tests.vorbis.synthetic import Stream


def run(data, limits, most_effort):
    identification, setup, *packets = (data + SEPARATOR).split(SEPARATOR)
    try:
        if (found := read_identification(identification)).channels * found.block_sizes[1] > most_effort:
            return
        together, singly = (VorbisDecoder(identification, setup, limits=limits) for _ in range(2))
    except StreamtagError:
        return
    packets = packets[: most_effort // together.effort]
    samples = together.decode(packets, on_error=_ignore)
    assert np.isfinite(samples).all()
    assert len(samples) == sum(SampleCounter(found, setup, limits).count(packets))
    if packets:
        pieces = np.concatenate([singly.decode([packet], on_error=_ignore) for packet in packets])
        assert np.abs(pieces / 2 - samples / 2).max(initial=0) <= 1e-4 * np.abs(samples).max(initial=0)


def _ignore(index, error):
    pass


def small_seeds():
    for seed in range(24):
        stream = Stream(
            seed,
            channels=1 + seed % 3,
            sizes=(64, 64 << seed % 2),
            floors=(seed // 2 % 2,),
            mappings=1,
            submaps=1 + seed // 20,
            coupling=1,
            scale=1e30 if seed % 7 == 6 else 1.0,
        )
        yield SEPARATOR.join([*stream.headers, *(stream.packet(size=60) for _ in range(3))])


def all_seeds():
    yield from small_seeds()
    for channels in (2, 6):
        stream = Stream(channels, channels=channels, floors=(0, 1))
        yield SEPARATOR.join([*stream.headers, *(stream.packet(size=300) for _ in range(5))])
    for name in ("vorbis.ogg", "vorbis-mono.ogg"):
        identification, _, setup, *audio = ogg_packets(fixture(name))
        yield SEPARATOR.join([identification, setup, *audio[:6]])


# The interpreter is a hundred times slower, so it is given less to do.
INTERPRETED = Target(partial(run, limits=Limits(codebook_values=20_000), most_effort=1 << 15), small_seeds)
COMPILED = Target(partial(run, limits=DEFAULT_LIMITS, most_effort=1 << 22), all_seeds)
