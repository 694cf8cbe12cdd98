"""A codec has FFmpeg's name in every container."""

import struct

import pytest

import streamtag as st
from streamtag.limits import Limits
from streamtag.parsers.codec_names import apple_codec
from streamtag.parsers.mp4.sample_entry import read_sample_entry
from streamtag.parsers.output import Output, ParseMode, ParserSettings
from tests.parsers.peers import ffmpeg
from tests.parsers.test_mp4 import box

CONTAINERS = {
    "pcm_u8": "wav asf aiff mov",
    "pcm_s8": "aiff mov",
    "pcm_s16le": "wav asf aiff mov",
    "pcm_s16be": "aiff mov",
    "pcm_s24le": "wav asf mov",
    "pcm_s24be": "aiff mov",
    "pcm_f32le": "wav asf mov",
    "pcm_f64be": "aiff mov",
    "pcm_alaw": "wav asf aiff mov",
    "pcm_mulaw": "wav asf aiff mov",
    "adpcm_ms": "wav asf mov",
    "adpcm_ima_wav": "wav asf mov",
    "adpcm_ima_qt": "aiff mov",
    "wmav2": "wav asf mov",
    "mp3": "wav asf mov",
}


@pytest.mark.slow
@pytest.mark.parametrize("codec", CONTAINERS)
def test_what_ffmpeg_writes(codec, tmp_path):
    is_pcm = codec.startswith("pcm_")
    rates = (48000, 96000) if is_pcm else (48000,)  # a high rate takes the containers' extended forms
    made = {tmp_path / f"{rate}.{suffix}": rate for rate in rates for suffix in CONTAINERS[codec].split()}
    outputs = (word for path, rate in made.items() for word in ("-ar", str(rate), "-c:a", codec, path))
    ffmpeg("-f lavfi -i sine=d=0.1", *outputs)
    for path, rate in made.items():
        found = st.probe_file(path)
        assert (found.codec, found.sample_rate, found.problems) == (codec, rate, ()), path.name


@pytest.mark.parametrize(
    ("code", "flags", "bits", "codec"), [("ipcm", 1, 24, "pcm_s24le"), ("fpcm", 0, 32, "pcm_f32be")]
)
def test_iso_pcm(code, flags, bits, codec):
    entry = box(code, struct.pack(">16xHH4xH2x", 2, 16, 8000), box("pcmC", bytes([0, 0, 0, 0, flags, bits])))
    found = read_sample_entry(bytes(8) + entry, Output(ParserSettings(limits=Limits()), ParseMode(False)))
    assert (found.codec, found.bitrate) == (codec, 2 * 8000 * bits)


@pytest.mark.parametrize(
    ("code", "codec"),
    [("Opus", "opus"), ("\x1b[2J", "0x1b5b324a"), ("    ", "0x20202020"), ("ms\7\0", "0x0700")],
)
def test_an_unknown_code_is_readable(code, codec):
    assert apple_codec(code, 16) == codec
