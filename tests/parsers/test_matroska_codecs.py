"""Every codec in Matroska, written by real muxers and decoded as FFmpeg decodes it."""

import random
import struct
import subprocess

import anyio
import numpy as np
import pytest

import streamtag as st
from tests.parsers.ebml import block, cluster, element, matroska, track
from tests.parsers.lossless import probe
from tests.parsers.peers import PICTURE, demuxed, ffmpeg
from tests.support import FIXTURES, collect, fixture, of, packets, parse, program

SWEEP = "-f lavfi -i aevalsrc=sin(2*PI*(200+900*t)*t)/2|sin(2*PI*500*t)/3:s=48000:d=1.2345 -strict -2"
COUNTED = (
    "libopus", "libopus -ac 6", "libvorbis", "flac", "aac", "libmp3lame", "mp2", "ac3 -ac 6", "ac3 -ar 44100",
    "eac3", "dca", "mlp", "truehd", "alac", "wavpack", "wavpack -ac 6", "pcm_u8", "pcm_s16le", "pcm_s24be",
    "pcm_f64le", "pcm_alaw", "adpcm_ms", "adpcm_ima_wav", "real_144 -ar 8000 -ac 1",
)  # fmt: skip


def check(path, slack):
    """`slack`: by how many samples the duration may differ from what is decoded."""
    pytest.importorskip("av")
    events = anyio.run(collect, st.source(path) | st.decode())
    summary = probe(path.read_bytes(), verify=True)
    assert (of(st.Problem, events), summary.problems) == ([], ())
    got = np.concatenate([each.samples for each in of(st.PcmBlock, events)])
    assert abs(round(summary.duration * summary.sample_rate) - len(got)) <= slack
    wanted = np.frombuffer(ffmpeg("-i", path, *["-map", "0:a:0", "-f", "f32le", "-"]), "<f4").reshape(
        -1, summary.channels
    )
    # Versions of FFmpeg differ in whether they trim the delay and the padding.
    delay = sum(each.trim_start for each in of(st.Packet, parse(path.read_bytes())))
    assert abs(len(got) - len(wanted)) <= 2304
    errors = [np.abs(got[4000:8000] - wanted[4000 + lag : 8000 + lag]).max() for lag in (0, delay)]
    assert min(errors) < 0.01
    return len(got)


@pytest.mark.slow
@pytest.mark.parametrize("codec", [*COUNTED, "tta -t 1.2", "wmav2", "adpcm_yamaha"])
def test_ffmpeg(codec, tmp_path):
    ffmpeg(f"{SWEEP} -c:a {codec}", path := tmp_path / "sweep.mka")
    samples = check(path, 40 * (codec == "truehd") if codec in COUNTED else 4096)
    if codec.startswith(("libopus", "flac", "alac", "wavpack", "pcm")):
        assert samples == 59256


@pytest.mark.slow
def test_audio_beside_longer_video(tmp_path):
    ffmpeg(f"{SWEEP} {PICTURE.replace('d=1', 'd=4')} -c:a flac", path := tmp_path / "film.mkv")
    assert check(path, 0) == 59256


@pytest.mark.slow
@pytest.mark.parametrize("streamable", ["true", "false"])
@pytest.mark.parametrize("encoder", ["opusenc", "vorbisenc", "flacenc", "lamemp3enc"])
def test_gstreamer(encoder, streamable, tmp_path):
    path = tmp_path / "tone.mka"
    pipeline = f"audiotestsrc num-buffers=50 ! audioconvert ! {encoder} ! matroskamux streamable={streamable}"
    command = [program("gst-launch-1.0"), "-q", *pipeline.split(), "!", "filesink", f"location={path}"]
    subprocess.run(command, check=True, timeout=60)
    check(path, 0)


def test_mkvmerge_laces_and_compresses(tmp_path):
    (path := tmp_path / "tagged.mka").write_bytes(data := fixture("matroska/tagged.mka"))
    assert packets(parse(data)) == demuxed(path)


@pytest.mark.parametrize(
    ("id", "output_rate", "config", "rate"),
    [
        ("A_AAC/MPEG2/MAIN", 0, "0b10", 24000),
        ("A_AAC/MPEG4/LC", 0, "1310", 24000),
        ("A_AAC/MPEG4/LC", 48000, "1310", 48000),
        ("A_AAC/MPEG4/LC/SBR", 0, "131056e598", 48000),
        ("A_AAC/MPEG4/LC/SBR", 48000, "131056e598", 48000),
    ],
)
def test_old_aac_codec_ids(id, output_rate, config, rate):
    entry = track(id, b"", rate=24000, channels=2, audio=[element(0x78B5, float(output_rate))])
    header, packet = parse(matroska(cluster(0, block(b"frame")), tracks=[entry]))
    assert (header.codec, header.sample_rate, header.config) == ("aac", rate, (bytes.fromhex(config),))
    assert packet.duration == 1024 / 24000


def test_a_frame_knows_better_than_its_track():
    frame = packets(parse(fixture("layer2.mp2")))[0]
    header, _ = parse(
        matroska(cluster(0, block(frame)), tracks=[track("A_MPEG/L3", b"", rate=8000, channels=5)])
    )
    (wanted,) = of(st.Header, parse(fixture("layer2.mp2")))
    assert (header.codec, header.sample_rate, header.channels) == ("mp2", wanted.sample_rate, wanted.channels)


@pytest.mark.parametrize("id", ["A_VORBIS", "A_FLAC", "A_ALAC", "A_MS/ACM", "A_REAL/COOK", "A_AAC"])
def test_a_bad_codec_private_is_reported(id):
    problem, header, _ = parse(matroska(cluster(0, block(b"x")), tracks=[track(id, b"\2")]))
    assert (problem.code, header.sample_rate) == ("matroska.bad_codec_private", 48000)


@pytest.mark.parametrize(
    ("id", "codec", "layout"),
    [
        ("COOK", "cook", (0, 60, 5, 60, 20)),
        ("ATRC", "atrac3", (0, 384, 4, 384, 192)),
        ("28_8", "ra_288", (0, 38, 12, 228, 0)),
        ("SIPR", "sipr", (1, 304, 6, 304, 0)),
        ("SIPR", "sipr", (2, 296, 6, 296, 0)),
    ],
)
def test_real_audio_is_put_in_the_order_that_ffmpeg_gives(id, codec, layout, tmp_path):
    private = struct.pack(">22xHI12xHHH32x", *layout) + bytes.fromhex("0100000104000020")
    *_, height, width, _ = layout
    rows = [block(random.Random(row).randbytes(width), 10 * row) for row in range(2 * height)]
    data = matroska(cluster(0, *rows), tracks=[track(f"A_REAL/{id}", private)])
    (path := tmp_path / "real.mka").write_bytes(data)
    events = parse(data)
    assert (events[0].codec, events[0].block_align) == (codec, len(events[1].data))
    assert packets(events) == demuxed(path)


def test_quicktime():
    private = struct.pack(">I4s28x", 36, b"QDM2")
    for id in "A_QUICKTIME", "A_QUICKTIME/QDM2":
        (header,) = parse(matroska(tracks=[track(id, private)]))
        assert (header.codec, header.config) == ("qdm2", (private,))


@pytest.mark.parametrize("name", ["stereo.aac", "mono.aac", "parametric.aac", "explicit-mono.m4a"])
def test_he_aac_copied_by_ffmpeg(name, tmp_path):
    ffmpeg("-i", FIXTURES / "he-aac" / name, "-c", "copy", path := tmp_path / "copy.mka")
    check(path, 0)


def test_he_aac_that_only_its_frames_announce():
    frames = [frame[7:] for frame in packets(parse(fixture("he-aac/stereo.aac")))[:4]]
    sizes = b"".join(b"\xff" * (len(frame) // 255) + bytes([len(frame) % 255]) for frame in frames[:3])
    laced = block(b"\3" + sizes + b"".join(frames), flags=2)
    entry = track("A_AAC", b"\x13\x90", rate=22050, channels=2)
    header, packet, *_ = parse(matroska(cluster(0, laced), tracks=[entry]))
    assert (header.sample_rate, packet.duration) == (44100, 2048 / 44100)
