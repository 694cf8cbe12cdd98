"""What users get wrong in building a pipeline is refused or reported, never passed over."""

import pickle

import pytest

import streamtag as st
from tests.support import FIXTURES, collect, fixture, iterate, of, problems

pytestmark = pytest.mark.anyio
OGG = FIXTURES / "vorbis.ogg"


async def test_merged_sources_with_one_name_stay_apart():
    files = "vorbis.ogg", "vorbis-mono.ogg", "vorbis.ogg"
    first, second, third = (st.source(iterate([fixture(name)])) | st.tracks() for name in files)
    blocks = of(st.PcmBlock, await collect(st.merge(st.merge(first, second), third) | st.decode()))
    for file, source in zip(files, ("<iterate>", "<iterate> (2)", "<iterate> (3)"), strict=True):
        alone = await collect(st.source(FIXTURES / file, name=source) | st.decode())
        assert [block for block in blocks if block.source == source] == of(st.PcmBlock, alone)


async def test_an_error_has_the_numbered_name():
    errors = []
    sources = st.source(OGG, name="a"), st.source(iterate([b"junk"]), name="a")
    await st.merge(*sources, on_error=errors.append).run()
    assert [error.source for error in errors] == ["a (2)"]


async def test_a_numbered_name_is_not_one_that_was_given():
    merged = st.merge(*(st.source(OGG, name=name) for name in ("a", "a", "a (2)")))
    assert sorted(header.source for header in of(st.Header, await collect(merged))) == ["a", "a (2)", "a (3)"]


@pytest.mark.parametrize(
    ("name", "stage"),
    [
        ("decode", st.take(9) | st.decode() | st.levels()),
        ("decode", st.broadcast(st.tracks(), st.decode() | st.levels())),
        ("record", st.record("nowhere")),
        ("send_rtp", st.send_rtp("rtp://127.0.0.1:9")),
    ],
)
def test_a_stage_for_packets_refuses_a_source_without_them(name, stage):
    titles = st.source(OGG, packets=False) | st.tracks()
    for pipeline in (titles, st.merge(titles, titles)):
        with pytest.raises(ValueError, match=f"{name} needs packets"):
            pipeline | stage
    assert isinstance(st.merge(titles, st.source(OGG)) | stage, st.Pipeline)


@pytest.mark.parametrize("stage", [st.levels(), st.silence(), st.windows(1)])
async def test_a_stage_for_samples_says_once_that_decode_is_missing(stage):
    events = await collect(st.source(OGG) | stage)
    assert problems(events) == ["unsupported"]
    assert "put decode() before it" in of(st.Problem, events)[0].message


@pytest.mark.parametrize("packets", [True, False])
@pytest.mark.parametrize(
    ("name", "stage"),
    [
        ("levels", st.levels()),
        ("silence", st.take(999) | st.silence()),
        ("windows", st.broadcast(st.tracks(), st.windows(1))),
    ],
)
async def test_a_missing_decode_is_logged_once_a_source(caplog, packets, name, stage):
    sources = (st.source(OGG, name=each, packets=packets) for each in ("a", "b?key=secret"))
    assert await collect(st.merge(*sources) | stage | st.only(st.Level)) == []
    assert {(record.name.split(".")[0], record.levelname) for record in caplog.records} == {
        ("streamtag", "WARNING")
    }
    assert sorted(message.partition(" needs samples")[0] for message in caplog.messages) == [
        f"a: {name}",
        f"b?key=***: {name}",
    ]


async def test_nothing_is_logged_with_decode(caplog):
    assert await collect(st.source(OGG) | st.decode() | st.levels() | st.only(st.Level))
    assert caplog.messages == []


@pytest.mark.parametrize("allow", [(), "damaged", ["ogg.pages_missing"]])
async def test_strict_raises_after_what_came_before_the_problem(allow):
    cut, seen = fixture("vorbis.ogg")[:-100], []
    *before, problem = await collect(st.source(iterate([cut]), name="cut"))
    with pytest.raises(st.ProblemError) as raised:
        await (st.source(iterate([cut]), name="cut") | st.strict(allow=allow) | st.map(seen.append)).run()
    assert (seen, raised.value.problem) == (before, problem)
    assert str(raised.value) == f"cut: {problem.message} (truncated: ogg.page_cut)"
    assert str(pickle.loads(pickle.dumps(raised.value))) == str(raised.value)


@pytest.mark.parametrize("allow", ["truncated", {"lost", "ogg.page_cut"}])
async def test_strict_passes_on_what_is_allowed(allow):
    events = await collect(st.source(iterate([fixture("vorbis.ogg")[:-100]])) | st.strict(allow=allow))
    assert problems(events) == ["truncated"]


async def test_write_wav_without_decode_leaves_the_file_alone(tmp_path, caplog):
    (path := tmp_path / "kept.wav").write_bytes(b"precious")
    with pytest.raises(st.FormatError, match=r"put decode\(\) before it"):
        await (st.source(OGG) | st.write_wav(path)).run()
    assert path.read_bytes() == b"precious"
    assert len(caplog.messages) == 1


@pytest.mark.parametrize(
    ("make", "name", "value"),
    [
        (lambda **given: st.source(OGG, **given), "limits", None),
        (lambda **given: st.source(OGG, **given), "limiter", 5),
        (lambda **given: st.source(OGG, **given), "reconnect", st.Backoff),
        (lambda **given: st.source(OGG, **given), "idle_timeout", None),
        (lambda **given: st.probe_file(OGG, **given), "limits", {}),
        (st.decode, "limits", None),
        (st.strict, "allow", [st.Problem]),
        (st.Limits, "tag_bytes", None),
    ],
)
def test_an_argument_of_the_wrong_type_is_named(make, name, value):
    with pytest.raises(TypeError, match=f"{name} must be"):
        make(**{name: value})


@pytest.mark.parametrize("address", ["127.0.0.1:8000/live", "www.radio.example/live"])
async def test_a_url_without_its_scheme(address):
    with pytest.raises(st.TransportError, match="put http:// before it"):
        await st.source(address).run()


def test_a_url_is_not_a_file():
    with pytest.raises(st.TransportError, match="for a URL, use probe"):
        st.probe_file("http://radio.example/a.mp3")
