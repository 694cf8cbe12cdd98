"""Properties and tags from real encoders, whole, cut and damaged."""

import io
import json
import random

import pytest

import streamtag as st
from streamtag.limits import Limits
from tests.builders import id3
from tests.parsers.lossless import ID3V1, ape_tag, kinds, monkeys_audio, musepack_sv7, probe
from tests.parsers.test_chunking import outcome
from tests.support import fixture, pieces

# The codec, sample rate, channels, duration and title.
EXPECTED = {
    "tagged.flac": ("flac", 8000, 1, 0.5, "Tōne"),
    "piped.flac": ("flac", 8000, 1, 0.5, None),
    "chapters.mpc": ("musepack8", 44100, 2, 0.6, "Tone"),
    "rf64.wav": ("pcm_s24le", 8000, 2, 0.1, "Tōne"),
    "adpcm.wav": ("adpcm_ima_wav", 8000, 1, 0.51025, "Tōne"),
    "tagged.aiff": ("pcm_s16be", 8000, 2, 0.1, "Tōne"),
    "ima4.aifc": ("adpcm_ima_qt", 8000, 1, 0.504, None),
    "surround.wv": ("wavpack", 12345, 6, 0.2, "Tōne"),
    "piped.wv": ("wavpack", 8000, 1, 0.5, None),
    "dsd.wv": ("wavpack", 2822400, 2, 0.01, None),
    "new ape": ("ape", 48000, 2, 147556 / 48000, "Ape"),
    "old ape": ("ape", 48000, 2, 589924 / 48000, "Ape"),
    "sv7": ("musepack7", 48000, 2, 10468 / 48000, "Seven"),
}
BUILT = {
    "new ape": monkeys_audio(3990) + ape_tag(b"Ape"),
    "old ape": monkeys_audio(3970) + ape_tag(b"Ape"),
    "sv7": musepack_sv7() + ape_tag(b"Seven"),
}
FILES = {name: BUILT.get(name) or fixture(name) for name in EXPECTED}
every_file = pytest.mark.parametrize("name", FILES)


@every_file
@pytest.mark.parametrize("verify", [False, True])
def test_properties(name, verify):
    found = probe(FILES[name], verify=verify)
    title = found.fields.get("title", [None])[0]
    assert (found.codec, found.sample_rate, found.channels, found.duration, title) == pytest.approx(
        EXPECTED[name]
    )
    assert found.bitrate
    assert not found.problems


@every_file
def test_foreign_tags_at_both_ends(name):
    found = probe(id3(TALB="Front") + FILES[name] + ID3V1)
    assert {"id3v2", "id3v1"} <= {tag.format for tag in found.tags}
    assert found.duration == pytest.approx(EXPECTED[name][3])
    assert not found.problems


@every_file
def test_streaming_byte_by_byte(name):
    data = FILES[name] + ID3V1
    events, position = outcome([data])
    assert outcome(pieces(data, 1)) == (events, position)
    assert position == pytest.approx(EXPECTED[name][3])
    assert [event for event in events if isinstance(event, st.TagFound)][-1].format == "id3v1"
    assert not [event for event in events if isinstance(event, st.Problem)]
    json.dumps([event.to_json() for event in events], allow_nan=False)


@pytest.mark.slow
@every_file
def test_cut_and_damaged(name):
    rng, whole = random.Random(name), FILES[name]
    samples = [whole[:size] for size in (*range(0, 130, 3), *range(130, len(whole), 311))]
    for _ in range(50):
        data = bytearray(whole)
        for _ in range(rng.randint(1, 3)):
            at = rng.choice([rng.randrange(80), rng.randrange(len(data)), -rng.randrange(5, 80)])
            data[at : at + rng.choice([1, 1, 4])] = rng.choice([rng.randbytes(1), bytes(4), b"\xff" * 4])
        samples.append(bytes(data))
    for data in samples:
        probe(data)
        assert outcome(pieces(data, rng.randint(5, 300))) == outcome([data])


@every_file
@pytest.mark.parametrize("limit", ["tag_bytes", "tag_entries", "chapters", "packet_bytes"])
def test_limits_do_not_cost_the_properties(name, limit):
    limits = Limits(**{limit: 0 if limit != "tag_entries" else 8})
    assert probe(FILES[name], limits=limits).sample_rate == EXPECTED[name][1]
    assert outcome(pieces(FILES[name], 99), limits=limits) == outcome([FILES[name]], limits=limits)


@pytest.mark.parametrize("name", ["tagged.flac", "chapters.mpc", "surround.wv", "new ape", "sv7"])
def test_a_probe_does_not_read_the_audio(name):
    class Counted(io.BytesIO):
        total = 0

        def read(self, size):
            self.total += size
            return super().read(size)

    data = FILES[name]
    middle = len(data) // 2
    file = Counted(data[:middle] + bytes(5_000_000) + data[middle:])
    if name == "chapters.mpc":  # without an offset that now points into the audio
        file = Counted(file.getvalue().replace(b"SO", b"XX", 1))
    assert st.probe_file(file).fields["title"] == (EXPECTED[name][4],)
    assert file.total < 100_000


@pytest.mark.parametrize(
    ("version", "level", "samples"),
    [(3950, 2000, 294912), (3900, 2000, 73728), (3800, 4000, 73728), (3800, 2000, 9216)],
)
def test_frame_sizes_of_old_monkeys_audio(version, level, samples):
    header = probe(monkeys_audio(version, level)).native
    assert (header.samples, header.bits_per_sample) == (2 * samples + 100, 24)


@pytest.mark.parametrize("version", [3970, 3990])
@pytest.mark.parametrize("tag", [b"", ape_tag(b"Kept")], ids=["bare", "tagged"])
def test_monkeys_audio_that_is_cut_short(version, tag):
    whole = monkeys_audio(version)
    found = probe(whole[:200] + tag)
    assert (kinds(found), found.duration, bool(found.fields)) == (
        ["truncated"],
        probe(whole).duration,
        bool(tag),
    )


def test_tags_outlive_a_bad_header():
    found = probe(monkeys_audio(3990)[:64] + bytes(99) + ape_tag(b"Kept"))
    assert (found.codec, found.fields["title"], kinds(found)) == (None, ("Kept",), ["damaged"])


def test_wavpack_details():
    surround, dsd = probe(FILES["surround.wv"]).native, probe(FILES["dsd.wv"]).native
    assert (surround.channel_mask, surround.hybrid, surround.bits_per_sample) == (63, True, 16)
    assert (dsd.dsd, dsd.bits_per_sample, dsd.samples) == (True, 1, 28224)


def test_wavpack_cut_from_a_longer_file():
    data = FILES["piped.wv"]
    assert probe(data[data.index(b"wvpk", 4) :]).duration == 0.375


def test_wavpack_that_is_cut_inside_its_last_block():
    data = FILES["surround.wv"]
    assert kinds(probe(data[: data.rindex(b"wvpk") + 40])) == ["truncated"]
