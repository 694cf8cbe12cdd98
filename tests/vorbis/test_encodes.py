"""What real encoders write, against libvorbis."""

import subprocess

import numpy as np
import pytest

import streamtag as st
from streamtag.limits import DEFAULT_LIMITS
from streamtag.pcm.decoders import choose_decoder
from streamtag.vorbis.decoder import VorbisDecoder
from tests import libvorbis
from tests.builders import ogg_bytes, ogg_packets, ogg_pages
from tests.support import FIXTURES, fixture, of, parse, pieces, problems, program
from tests.vorbis.audio import assert_close, oggenc, signal

pytestmark = pytest.mark.filterwarnings("ignore:Vorbis is decoded on the slow")


def decode(path, step=1000):
    events = parse(path.read_bytes())
    decoder = choose_decoder(of(st.Header, events)[0], DEFAULT_LIMITS).build()
    events += [event for run in pieces(of(st.Packet, events), step) for event in decoder.decode(run)]
    assert not problems(events)
    return np.concatenate([block.samples for block in of(st.PcmBlock, events)])


@pytest.mark.parametrize(
    ("rate", "channels", "quality"),
    [
        *((44100, 2, quality) for quality in (-1, 0, 2, 5, 8, 10)),
        *((rate, 1 + rate % 3 % 2, 3) for rate in (8000, 11025, 16000, 22050, 32000, 48000, 96000, 192000)),
        *((48000, channels, 4) for channels in (1, 3, 4, 5, 6, 7, 8, 9, 24)),
        (44100, 6, 0),
    ],
)
def test_oggenc(tmp_path, rate, channels, quality):
    original = signal(rate, channels, 6001)
    path = oggenc(tmp_path / "a.ogg", original, rate, quality)
    samples = decode(path)
    assert_close(samples, libvorbis.decode(path))
    assert samples.shape == original.shape
    assert list((original.T @ samples).argmax(axis=0)) == list(range(channels)), "not in WAVE order"


def test_ffmpegs_own_encoder(tmp_path):
    source = ["-i", FIXTURES / "vorbis.ogg", "-t", "0.3", "-c:a", "vorbis", "-strict", "-2"]
    subprocess.run([program("ffmpeg"), "-nostdin", "-v", "error", *source, tmp_path / "a.ogg"], check=True)
    assert_close(decode(tmp_path / "a.ogg"), libvorbis.decode(tmp_path / "a.ogg"))


@pytest.mark.parametrize("frames", [1, 127, 128, 1025])
def test_very_short_streams(tmp_path, frames):
    path = oggenc(tmp_path / "a.ogg", signal(44100, 1, frames), 44100)
    assert decode(path).shape == (frames, 1)
    assert_close(decode(path), libvorbis.decode(path))


@pytest.mark.parametrize("step", [1, 1000])
@pytest.mark.parametrize(("start", "end"), [(1, 0), (0, 1), (100, 300), (3000, 2500)])
def test_trimming(tmp_path, start, end, step):
    pages = ogg_pages(fixture("paged.ogg"))[:5]
    (tmp_path / "whole.ogg").write_bytes(ogg_bytes(pages))
    whole = libvorbis.decode(tmp_path / "whole.ogg")
    for page in pages[2:]:
        page.position -= start
    pages[-1].last, pages[-1].position = True, pages[-1].position - end
    (tmp_path / "a.ogg").write_bytes(ogg_bytes(pages))
    assert_close(decode(tmp_path / "a.ogg", step), whole[start : len(whole) - end])


def test_a_stream_joined_late(tmp_path):
    pages = ogg_pages(fixture("paged.ogg"))
    (tmp_path / "a.ogg").write_bytes(ogg_bytes(pages[:2] + pages[-3:]))
    samples = decode(tmp_path / "a.ogg")
    assert len(samples) >= pages[-1].position - pages[-4].position - 1024
    assert_close(samples, libvorbis.decode(FIXTURES / "paged.ogg")[-len(samples) :])


@pytest.mark.parametrize("step", [1, 2, 7])
def test_any_batching_gives_the_same_samples_at_once(step):
    identification, _, setup, *packets = ogg_packets(fixture("vorbis-mono.ogg"))
    decoder = VorbisDecoder(identification, setup)
    blocks = [decoder.decode(map(memoryview, run)) for run in pieces(packets, step)]
    assert all(map(len, blocks[1:]))
    assert_close(np.concatenate(blocks), VorbisDecoder(identification, setup).decode(packets), 3e-7)
    assert decoder.decode([]).shape == (0, 1)
