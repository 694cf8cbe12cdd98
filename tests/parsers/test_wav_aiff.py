import struct

import pytest

import streamtag as st
from streamtag.tags.aiff import AiffComment
from tests.builders import id3
from tests.parsers.lossless import ID3V1, ape_tag, kinds, probe
from tests.support import fixture, titles


def chunk(name, body, size=None, pad=b"\0", order="little"):
    return name + (len(body) if size is None else size).to_bytes(4, order) + body + pad * (len(body) % 2)


def wav(*chunks, size=None):
    return chunk(b"RIFF", b"WAVE" + b"".join(chunks), size, pad=b"")


def aiff(*chunks, form=b"AIFF"):
    return chunk(b"FORM", form + b"".join(chunk(*each, order="big") for each in chunks), order="big")


def common(frames=4000, compression=b""):
    return b"COMM", struct.pack(">HIHHQ", 1, frames, 16, 16395, 8000 << 51) + compression


def info(pad=b"\0"):
    return chunk(b"LIST", b"INFO" + chunk(b"INAM", b"Caf\xe9\0", pad=pad) + chunk(b"IART", b"Band"))


FORMAT = chunk(b"fmt ", struct.pack("<HHIIHH", 1, 1, 8000, 8000, 1, 8))
SAMPLES = b"\x80" * 4001
DATA = chunk(b"data", SAMPLES)
SOUND = b"SSND", bytes(8008)


@pytest.mark.parametrize("pad", [b"\0", b"", b" ", b"\0\0\0"])
def test_pad_bytes(pad):
    found = probe(wav(FORMAT, chunk(b"data", SAMPLES, pad=pad), info(pad)))
    assert (found.duration, found.problems) == (4001 / 8000, ())
    assert found.fields == {"title": ("Café",), "artist": ("Band",)}


@pytest.mark.parametrize("size", [0, 0xFFFFFFFF, 0x7FFFF000, 0x7FFFFFFF])
def test_sizes_that_were_never_filled_in(size):
    found = probe(wav(FORMAT, chunk(b"data", SAMPLES, size, pad=b""), size=size) + ID3V1)
    assert (found.duration, found.fields["title"], found.problems) == (4001 / 8000, ("Old",), ())


def test_no_audio():
    found = probe(wav(FORMAT, chunk(b"data", b""), info()))
    assert (found.duration, found.fields["artist"], found.problems) == (0, ("Band",), ())


@pytest.mark.parametrize("tag", [chunk(b"id3 ", id3(TIT2="End")), id3(TIT2="End"), ape_tag(b"End")])
def test_tags_beyond_the_declared_end(tag):
    found = probe(wav(FORMAT, DATA) + tag)
    assert (found.fields["title"], found.problems) == (("End",), ())


def test_cut_inside_the_audio():
    found = probe(wav(FORMAT, DATA)[:2044])
    assert (found.duration, kinds(found)) == (0.25, ["truncated"])


@pytest.mark.parametrize(
    "bad", [chunk(b"id3 ", b"nothing"), chunk(b"bext", b"?"), chunk(b"LIST", b"INFO\1\2\3")]
)
def test_a_bad_chunk_costs_only_itself(bad):
    found = probe(wav(bad, DATA, FORMAT, info()))
    assert (found.duration, found.fields["artist"], kinds(found)) == (4001 / 8000, ("Band",), ["damaged"])


def test_tags_are_emitted_before_the_audio_comes():
    events = st.StreamParser().feed(wav(FORMAT, info(), DATA)[:-3900])
    assert (titles(events), events[-1].duration) == (["Café"], 4001 / 8000)


def test_cue_points_are_chapters():
    cue = chunk(b"cue ", struct.pack("<I" + "I16xI" * 3, 3, 7, 2000, 8, 0, 9, 3000))
    labels = chunk(b"labl", b"\7\0\0\0Late\0") + chunk(b"labl", b"\x08\0\0\0Early\0")
    labels += chunk(b"ltxt", struct.pack("<II12x", 8, 1000))
    assert probe(wav(FORMAT, cue, DATA, chunk(b"LIST", b"adtl" + labels))).chapters == (
        st.Chapter("Early", 0, 0.125),
        st.Chapter("Late", 0.25, 0.375),
        st.Chapter(None, 0.375, 4001 / 8000),
    )


def test_broadcast_extension():
    found = probe(fixture("rf64.wav"))
    assert (found.tags[0].native.originator, found.tags[0].native.loudness) == ("Desk", None)
    assert found.native.channel_mask == 3


def test_aiff_text():
    comments = b"COMT", struct.pack(">HIhH", 1, 5, 0, 5) + b"Third\0"
    texts = (
        (b"NAME", b"Odd"),
        (b"AUTH", b"Band"),
        (b"(c) ", b"2026"),
        (b"ANNO", b"First"),
        (b"ANNO", b"Second"),
    )
    found = probe(aiff(SOUND, *texts, comments, common(), (b"ID3 ", id3(TIT2="Other", TALB="Album"))))
    assert found.fields == {
        "title": ("Odd",),
        "artist": ("Band",),
        "copyright": ("2026",),
        "comment": ("First", "Second", "Third"),
        "album": ("Album",),
    }
    assert found.tags[-1].native.comments == (AiffComment(5, 0, "Third"),)
    assert (found.duration, found.problems) == (0.5, ())


@pytest.mark.parametrize(
    ("compression", "codec"), [(b"sowt\0\0", "pcm_s16le"), (b"ULAW\0\0", "pcm_mulaw"), (b"QDM2\0\0", "qdm2")]
)
def test_aifc(compression, codec):
    sound = (b"SSND", bytes(4008)) if codec == "pcm_mulaw" else SOUND
    found = probe(aiff(common(compression=compression), sound, form=b"AIFC"))
    assert (found.codec, found.sample_rate, found.duration) == (codec, 8000, 0.5)


@pytest.mark.parametrize(("frames", "size"), [(0, 0), (0x3F800000, 0x7F000008)], ids=["ffmpeg", "sox"])
def test_aiff_written_to_a_pipe(frames, size):
    assert probe(aiff(common(frames), (*SOUND, size))).duration == 0.5
