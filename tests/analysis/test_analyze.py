import hashlib
import io
import json
import subprocess
import sys

import anyio
import numpy as np
import pytest
import soundfile
from PIL import Image

import streamtag as st
from streamtag.testing import Station
from tests.builders import id3
from tests.probing.file_server import serving
from tests.stages.ebu import RATE, ffmpeg_loudness, tones
from tests.support import FIXTURES, fixture, iterate, json_lines, of, parse, pieces, program, streamtag

pytestmark = pytest.mark.anyio
NAMES = ["vorbis.ogg", "vbr.mp3", "tagged.flac", "opus.opus", "stereo.aac", "tagged.aiff"]


def encoded(samples, format="WAV", rate=RATE):
    soundfile.write(file := io.BytesIO(), samples, rate, format=format)
    return file.getvalue()


@pytest.mark.parametrize("name", NAMES)
async def test_it_is_a_probe_with_more(name):
    data, probed = fixture(name), st.probe_file(FIXTURES / name, verify=True).to_json()
    line = (await st.analyze(FIXTURES / name, peaks=500)).to_json()
    assert line.keys() - probed.keys() == {"size", "sha256", "loudness", "peaks"}
    for key in probed.keys() - {"duration", "bitrate", "lame"}:
        assert line[key] == probed[key]
    assert line["duration"] == pytest.approx(probed["duration"], abs=1e-9)
    assert line["bitrate"] == pytest.approx(probed["bitrate"], rel=0.05)
    assert (line["size"], line["sha256"]) == (len(data), hashlib.sha256(data).hexdigest())
    assert (list(line["loudness"]), len(line["peaks"])) == (["integrated", "range", "true_peak"], 500)


@pytest.mark.parametrize("name", [*NAMES, "mp4/alac.m4a"])
async def test_any_input_and_any_chunking_give_the_same(name):
    data = fixture(name)
    expected = await st.analyze(FIXTURES / name, name="x")
    for target in data, io.BytesIO(data), iterate(pieces(data, 333)), lambda: iterate([data]):
        stored = bytearray()
        assert await st.analyze(target, name="x", tee=stored.extend) == expected
        assert stored == data


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["mp3", "ogg", "opus", "m4a", "flac"])
async def test_encoded_files_beside_ffmpeg(tmp_path, suffix):
    swell = "anoisesrc=d=20:c=pink:r=44100:seed=1,volume='0.3+0.25*sin(t)':eval=frame"
    command = [program("ffmpeg"), "-v", "error", "-f", "lavfi", "-i", swell, "-ac", "2"]
    await anyio.run_process([*command, path := tmp_path / f"noise.{suffix}"])
    measured = (await st.analyze(path)).loudness
    integrated, spread, true_peak = ffmpeg_loudness("-i", path)
    assert (measured.integrated, measured.range) == pytest.approx((integrated, spread), abs=0.1)
    assert measured.true_peak == pytest.approx(true_peak, abs=0.2)


async def test_the_duration_is_counted_where_a_probe_estimates_it():
    data = fixture("stereo.aac")
    analysis = await st.analyze(data * 60)
    assert st.probe_file(io.BytesIO(data * 60)).duration_estimated
    assert analysis.duration == pytest.approx(60 * (await st.analyze(data)).duration)
    assert not analysis.duration_estimated


async def test_a_cut_file_has_the_length_that_is_there_and_a_problem():
    analysis = await st.analyze(encoded(tones((2, -23)))[: 44 + 4 * RATE])
    assert (analysis.duration, [each.kind for each in analysis.problems]) == (1, ["truncated"])
    assert analysis.loudness.integrated == pytest.approx(-23, abs=0.05)


async def test_a_cut_between_two_frames_is_a_problem_too():
    data = fixture("vbr.mp3")
    frame = of(st.Packet, parse(data))[40].data
    analysis = await st.analyze(data[: data.index(frame)])
    assert [each.code for each in analysis.problems] == ["stream.audio_cut"]


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["flv", "wmv", "mkv"])
async def test_a_duration_that_is_not_the_audios_is_no_cut(tmp_path, suffix):
    inputs = ["-f", "lavfi", "-i", "testsrc=d=6:s=64x64:r=5", "-f", "lavfi", "-i", "sine=d=2"]
    offset = ["-output_ts_offset", "100"] * (suffix == "mkv")
    path = tmp_path / f"video.{suffix}"
    await anyio.run_process([program("ffmpeg"), "-nostdin", "-v", "error", *inputs, *offset, path])
    analysis = await st.analyze(data := path.read_bytes())
    assert (analysis.duration, analysis.problems) == (pytest.approx(2, abs=0.1), ())
    assert [each.kind for each in (await st.analyze(data[: len(data) // 2])).problems] == ["truncated"]


async def test_a_wav_that_states_a_huge_size_is_not_too_long():
    data = encoded(tones((1, -23)))
    lying = data[:40] + (0xFFFFF000).to_bytes(4, "little") + data[44:]
    assert (await st.analyze(lying, limits=st.Limits(decoded_seconds=10))).duration == 1


async def test_a_refusal_is_not_logged_as_well(caplog):
    with pytest.raises(st.FormatError):
        await st.analyze(encoded(np.zeros((0, 2))))
    assert not caplog.records


async def test_silence_is_valid_json():
    line = (await st.analyze(encoded(np.zeros((RATE, 1))), peaks=3)).to_json()
    assert json.loads(json.dumps(line, allow_nan=False))["peaks"] == [0, 0, 0]
    assert line["loudness"] == {"integrated": None, "range": 0, "true_peak": None}


PADDING = bytes(3_000_000)
REFUSED = {
    "nothing": (b"", "empty"),
    "junk": (PADDING, "unknown format"),
    "an image": (b"\x89PNG" + PADDING, "an image"),
    "a tag alone": (id3(TIT2="One"), "no audio"),
    "a header alone": (encoded(np.zeros((0, 2))), "holds no samples"),
    "no decoder": ((wav := encoded(tones((9, -20))))[:20] + b"\x34\x12" + wav[22:], "no decoder"),
    "too long by its header": (encoded(tones((30, -20)), "FLAC")[:60_000], "decoded_seconds"),
    "too long when decoded": (fixture("stereo.aac") * 200, "decoded_seconds"),
    "a playlist": (f"#EXTM3U\n{FIXTURES / 'vorbis.ogg'}\n".encode(), "playlist"),
    "an SDP": (b"v=0\nc=IN IP4 127.0.0.1\nm=audio 5004 RTP/AVP 96\na=rtpmap:96 vorbis/44100/2\n", "SDP"),
}


@pytest.mark.parametrize("by_path", [False, True])
@pytest.mark.parametrize("case", REFUSED)
async def test_refused_input_raises_and_is_stored_whole(tmp_path, case, by_path):
    data, reason = REFUSED[case]
    (path := tmp_path / "upload").write_bytes(data)
    target, stored = path if by_path else iterate(pieces(data, 50_000)), bytearray()
    with pytest.raises((st.FormatError, st.LimitError), match=reason) as caught:
        await st.analyze(target, tee=stored.extend, name="upload", limits=st.Limits(decoded_seconds=10))
    assert (caught.value.source, stored == data) == ("upload", True)


async def test_without_tee_refused_input_is_not_read_on():
    async def endless():
        while True:
            yield fixture("stereo.aac")

    with pytest.raises(st.LimitError):
        await st.analyze(endless(), limits=st.Limits(decoded_seconds=10))


async def test_an_error_in_tee_or_in_the_upload_is_raised_as_itself():
    def full(_):
        raise OSError("the disk is full")

    async def broken():
        yield fixture("vbr.mp3")[:5000]
        raise EOFError

    with pytest.raises(OSError, match="the disk is full"):
        await st.analyze(fixture("vbr.mp3"), tee=full)
    with pytest.raises(EOFError):
        await st.analyze(broken())


async def test_a_playlist_is_followed_when_asked(tmp_path):
    (path := tmp_path / "list.m3u").write_text(f"{FIXTURES / 'vorbis.ogg'}\n" * 2)
    assert (await st.analyze(path, follow_playlists=True)).duration == 4


async def test_a_station_is_refused_at_once():
    async with Station(["A - One"]) as station:
        with pytest.raises(st.FormatError, match="live stream"):
            await st.analyze(station.url, tee=bytearray().extend)


async def test_live_hls_is_refused_whatever_its_name(tmp_path):
    text = "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\nfile.aac\n"
    (path := tmp_path / "list").write_text(text)
    with serving(text.encode()) as (url, _):
        for target in path, url:
            with pytest.raises(st.FormatError, match="live stream"):
                await st.analyze(target, follow_playlists=True, tee=bytearray().extend)


async def test_rtp_is_refused_without_listening():
    with pytest.raises(st.FormatError, match="no file to analyze"):
        await st.analyze("rtp://127.0.0.1:5004")


async def test_raw_samples():
    analysis = await st.analyze(tones((1, -23)).tobytes(), raw=("f32le", RATE, 2))
    assert (analysis.duration, analysis.loudness.integrated) == (1, pytest.approx(-23, abs=0.05))


async def test_the_picture_shows_the_peaks():
    analysis = await st.analyze(encoded(tones((1, -6.02), (1, -200), (1, 0))))
    image = Image.open(io.BytesIO(analysis.waveform_png(300, 100, "red")))
    heights = np.array(image)[:, :, 3].sum(axis=0) / 255
    assert (image.size, image.getpixel((50, 50))) == ((300, 100), (255, 0, 0, 255))
    assert heights[[50, 150, 250]] == pytest.approx([50, 1, 100], abs=0.5)
    with pytest.raises(ValueError, match="pixels"):
        analysis.waveform_png(0)


@pytest.mark.slow
def test_the_command(tmp_path):
    (tmp_path / "in").mkdir()
    for name, data in {
        "a.wav": encoded(tones((4, -23))),
        "b.mp3": b"",
        "c.ogg": fixture("vorbis.ogg"),
    }.items():
        (tmp_path / "in" / name).write_bytes(data)
    result = streamtag("analyze", "in", "--json", "--peaks", 5, "--waveform", "out", cwd=tmp_path)
    first, failed, last = json_lines(result.stdout)
    assert (result.returncode, list(failed), last["codec"]) == (1, ["source", "error"], "vorbis")
    assert first["peaks"] == pytest.approx([0.0708] * 5, abs=1e-3)
    with Image.open(tmp_path / first["waveform"]) as image:
        assert image.size == (1000, 200)
    result = streamtag("analyze", "-", "--waveform", "a.png", stdin=encoded(tones((4, -23))), cwd=tmp_path)
    assert "-23.0 LUFS, range 0.0 LU, true peak -23.0 dBTP" in result.stdout.decode()
    assert (tmp_path / "a.png").read_bytes() == (tmp_path / first["waveform"]).read_bytes()
    assert streamtag("analyze", "in", "--waveform", "a.png", cwd=tmp_path).returncode == 2


@pytest.mark.slow
def test_audio_that_cannot_be_decoded_is_not_passed_over(tmp_path):
    (tmp_path / "upload").write_bytes(REFUSED["no decoder"][0])
    (tmp_path / "notes.txt").write_text("Recorded in one take.")
    result = streamtag("analyze", ".", "--json", cwd=tmp_path)
    assert (result.returncode, [line["source"] for line in json_lines(result.stdout)]) == (1, ["./upload"])


@pytest.mark.slow
def test_the_command_without_scipy():
    code = "import sys; sys.modules['scipy'] = None; from streamtag.cli import main; main()"
    result = subprocess.run([sys.executable, "-c", code, "analyze", FIXTURES / "mp4"], capture_output=True)
    [line] = result.stderr.decode().splitlines()
    assert (result.returncode, "streamtag[analyze]" in line) == (1, True)
