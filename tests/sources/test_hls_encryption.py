"""AES-128 HLS, from FFmpeg and from scripted servers."""

import subprocess
from base64 import b64encode
from urllib.parse import quote

import anyio
import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

import streamtag as st
from tests.server import reply, until
from tests.sources.running import failure, listen
from tests.sources.test_hls import OPENING, SEGMENTS, SENT, ffmpeg_hls, frames, play, playlist, raw, serving
from tests.support import collect, fixture, of, packets, parse, problems

pytestmark = pytest.mark.anyio
KEY, OTHER = b"\x1f\x8b\x08 like a gzip.", bytes(range(240, 256))
FAIRPLAY = '#EXT-X-KEY:METHOD=SAMPLE-AES,URI="skd://a",KEYFORMAT="com.apple.streamingkeydelivery"\n'
WIDEVINE = '#EXT-X-KEY:METHOD=AES-128,URI="data:,",KEYFORMAT="urn:uuid:EDEF8BA9-79D6-4ACE"\n'


def encrypted(data, iv, key=KEY):
    size = 16 - len(data) % 16
    return (
        Cipher(algorithms.AES(key), modes.CBC(iv.to_bytes(16)))
        .encryptor()
        .update(data + bytes([size]) * size)
    )


def tag(uri="k", more=""):
    return f'#EXT-X-KEY:METHOD=AES-128,URI="{uri}"{more}\n'


def stream(extra=None, numbers=(5, 6, 7), **options):
    segments = {f"/{number}.aac": reply(encrypted(SEGMENTS[number], number)) for number in numbers}
    listing = playlist(numbers, **{"end": True, "extra": extra or tag(), **options})
    return {"/a.m3u8": listing, "/k": reply(KEY), **segments}


def codes(events):
    return [problem.code for problem in of(st.Problem, events)]


@pytest.mark.parametrize(
    "keys",
    [
        tag(),
        tag(more=',KEYFORMAT="identity"'),
        tag("data:text/plain;base64," + b64encode(KEY).decode()),
        tag("data:," + quote(KEY)),
        FAIRPLAY + tag() + WIDEVINE,
        tag() + FAIRPLAY,
    ],
)
async def test_the_sequence_number_is_the_default_iv(keys):
    events, server = await play(stream(keys))
    assert (packets(events), codes(events)) == (frames(5, 6, 7), [])
    assert server.targets.count("/k") <= 1


async def test_keys_rotate_with_clear_segments_between():
    before = {1: "#EXT-X-KEY:METHOD=NONE\n", 2: tag("j", ",IV=0XfF"), 4: tag()}
    routes = stream(numbers=range(5), before=before) | {"/j": reply(OTHER), "/1.aac": reply(SEGMENTS[1])}
    routes |= {f"/{number}.aac": reply(encrypted(SEGMENTS[number], 255, OTHER)) for number in (2, 3)}
    events, server = await play(routes)
    assert (packets(events), codes(events), server.targets.count("/k")) == (frames(*range(5)), [], 1)


async def test_a_key_that_changes_behind_its_url_is_fetched_again():
    changed = {"/k": [reply(KEY), reply(OTHER)], "/7.aac": reply(encrypted(SEGMENTS[7], 7, OTHER))}
    events, _ = await play(stream() | changed)
    assert (packets(events), codes(events)) == (frames(5, 6, 7), [])


@pytest.mark.parametrize("is_init_encrypted", [True, False])
async def test_an_init_segment_has_the_key_before_it_and_byte_ranges_are_decrypted_alone(is_init_encrypted):
    whole = fixture("segments/tone.mp4")
    cut = whole.index(b"moof") - 4
    init, media = encrypted(whole[:cut], 9) if is_init_encrypted else whole[:cut], encrypted(whole[cut:], 9)
    tags = [tag(more=",IV=0x9"), f'#EXT-X-MAP:URI="all",BYTERANGE="{len(init)}@0"\n']
    text = OPENING + "".join(tags if is_init_encrypted else reversed(tags))
    text += f"#EXTINF:1,\n#EXT-X-BYTERANGE:{len(media)}@{len(init)}\nall\n#EXT-X-ENDLIST\n"
    events, _ = await play({"/a.m3u8": reply(text), "/k": reply(KEY), "/all": reply(init + media + b"more")})
    assert (packets(events), codes(events)) == (packets(parse(whole)), [])


@pytest.mark.parametrize("held", [100, 10**6])
async def test_a_segment_that_breaks_off_is_fetched_again(held, monkeypatch):
    monkeypatch.setattr("streamtag.transports.hls.encryption._MOST_HELD", held)
    monkeypatch.setattr("streamtag.transports.hls.encryption.CHUNK_SIZE", 50)
    routes = stream()
    events, _ = await play(routes | {"/6.aac": [routes["/6.aac"][:-333], routes["/6.aac"]]})
    assert (packets(events), codes(events)) == (frames(5, 6, 7), [])


@pytest.mark.parametrize(
    ("data", "code"),
    [
        (encrypted(SEGMENTS[6], 6, OTHER), "hls.bad_key"),
        (encrypted(SEGMENTS[6], 6)[:-5], "hls.segment_failed"),
        (b"", "hls.segment_failed"),
    ],
    ids=["another key", "cut", "empty"],
)
async def test_a_segment_that_does_not_decrypt_costs_only_itself(data, code):
    kept = []
    events, _ = await play(stream() | {"/6.aac": reply(data)}, tee=kept.append)
    assert (packets(events), codes(events)) == (frames(5, 7), [code])
    assert b"".join(kept) == SEGMENTS[5] + SEGMENTS[7]


@pytest.mark.parametrize(
    ("routes", "cause"),
    [
        (stream() | {"/k": reply(OTHER)}, "key is wrong"),
        (stream(end=False) | {"/k": reply(OTHER)}, "key is wrong"),
        (stream() | {"/k": reply(KEY.hex())}, "key is 32 bytes long, not 16"),
        (stream() | {"/k": reply(bytes(99_999))}, "key fails: it is larger"),
        (stream(tag("missing")), "key fails.* 404"),
        (stream(tag("data:;base64,A")), "not valid base64"),
        (stream(tag(more=",IV=0xg")), "malformed.*IV"),
        (stream(tag("")), "malformed.*no URI"),
        (stream(FAIRPLAY), "SAMPLE-AES with FairPlay DRM"),
        (stream(before={6: FAIRPLAY}), "FairPlay"),
        (stream(WIDEVINE), "Widevine"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
async def test_what_cannot_be_decrypted_is_named(serve, routes, cause):
    events, _ = await failure(serve(routes).url("/a.m3u8"), st.StreamtagError, cause)
    assert packets(events) in ([], frames(5))


@pytest.mark.parametrize("prefix", ["", "file://"])
async def test_a_network_playlist_cannot_name_a_local_key(serve, tmp_path, prefix):
    (tmp_path / "key").write_bytes(KEY)
    server = serve(stream(tag(f"{prefix}{tmp_path}/key")))
    events, _ = await failure(server.url("/a.m3u8"), st.StreamtagError, "its key fails")
    assert packets(events) == []


async def test_credentials_and_cookies_go_only_to_a_key_of_the_same_server(serve):
    other = serve({"/k": reply(KEY)}, host="127.0.0.2")
    routes = stream(before={6: tag(other.url("/k"))})
    routes["/a.m3u8"] = routes["/a.m3u8"].replace(b"\r\n", b"\r\nSet-Cookie: a=1\r\n", 1)
    server = serve(routes)
    assert packets(await listen(server.url("/a.m3u8"), auth=("a", "b"))) == frames(5, 6, 7)
    assert server.targets[1:3] == ["/k", "/5.aac"]
    assert all({"authorization", "cookie"} <= request.headers.keys() for request in server.requests[1:])
    assert not {"authorization", "cookie"} & other.requests[0].headers.keys()


def ffmpeg_aes(folder, *flags, before=()):
    (folder / "key").write_bytes(KEY)
    (folder / "key.info").write_text("key\nkey\n")
    return ffmpeg_hls(folder, "mpegts", "-hls_key_info_file", "key.info", *flags, before=before)


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["periodic_rekey", "single_file"])
@pytest.mark.parametrize("is_local", [False, True])
async def test_finished_from_ffmpeg(tmp_path, flags, is_local):
    await anyio.run_process(ffmpeg_aes(tmp_path, "-hls_list_size", "0", "-hls_flags", flags), cwd=tmp_path)
    assert "METHOD=AES-128" in (tmp_path / "a.m3u8").read_text()
    with serving(tmp_path) as (url, _):
        events = await collect(st.source(tmp_path / "a.m3u8" if is_local else url))
    assert (raw(events, "mpegts"), problems(events)) == (SENT, [])


@pytest.mark.slow
@pytest.mark.parametrize("anyio_backend", ["asyncio"])
async def test_live_from_ffmpeg(tmp_path, anyio_backend):
    command = ffmpeg_aes(tmp_path, "-hls_list_size", "6", before=["-re"])
    with subprocess.Popen(command, cwd=tmp_path), serving(tmp_path) as (url, connections):  # noqa: ASYNC220
        until((tmp_path / "a.m3u8").exists)
        events = await collect(st.source(url))
    got = raw(events, "mpegts")
    assert len(got) > len(SENT) / 2
    assert (got, problems(events), len(connections)) == (SENT[-len(got) :], [], 2)


def with_valid_padding(data, iv):
    """Encrypted with another key, for which `KEY` happens to give the padding of one byte."""
    for number in range(10_000):
        sent = encrypted(data, iv, number.to_bytes(16))
        if Cipher(algorithms.AES(KEY), modes.CBC(iv.to_bytes(16))).decryptor().update(sent)[-1] == 1:
            return reply(sent)
    raise AssertionError("no such key")


async def test_a_wrong_key_that_passes_the_padding_check_is_reported(serve):
    events, _ = await play(stream() | {"/6.aac": with_valid_padding(SEGMENTS[6], 6)})
    assert (packets(events), codes(events)) == (frames(5, 7), ["stream.bytes_skipped"])
    routes = stream(numbers=[6]) | {"/6.aac": with_valid_padding(SEGMENTS[6], 6)}
    events, _ = await failure(serve(routes).url("/a.m3u8"), st.FormatError, "format")
    assert packets(events) == []
