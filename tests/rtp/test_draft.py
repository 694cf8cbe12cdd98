"""draft-kerr-avt-vorbis-rtp-02: its payloads, VORB, and the headers that come by SDP, URI and cache."""

import hashlib
import os

import pytest

import streamtag as st
from streamtag.rtp import draft
from streamtag.rtp.headers import KnownHeaders
from streamtag.rtp.payload import Configuration
from streamtag.transports.rtp.codebook_cache import CodebookCache
from tests.rtp.wire import MONO, STEREO, Wire, capture, checksum, receive, replay, sdp, vorb
from tests.server import redirect, reply, serve  # noqa: F401
from tests.support import of, packets, problems, titles

KNOWN = KnownHeaders("draft-02", draft_configuration=Configuration(STEREO.identification, b"", STEREO.setup))
KEY = hashlib.md5(STEREO.setup).hexdigest()
ATTRIBUTES = [f"a=md5key:{KEY}", "a=bsz0:256", "a=bsz1:2048", "a=channels:2", "a=meta_title:Cached"]


def sender(**options):
    return Wire("draft-02", **options)


def wrong(codebook):
    return checksum(codebook) ^ 1


def outline(events):
    """The channels of each header and each title, with the number of packets before it."""
    marks, count = [], 0
    for event in events:
        count += isinstance(event, st.Packet)
        marks += [(count, event.channels)] if isinstance(event, st.Header) else []
        marks += [(count, title) for title in titles([event])]
    return marks


@pytest.fixture
def with_sdp(tmp_path):
    def run(wire, *lines, **options):
        (tmp_path / "a.sdp").write_text(sdp(*lines))
        return replay(capture(wire), sdp=tmp_path / "a.sdp", **options)

    return run


@pytest.mark.parametrize(
    ("data", "found"),
    [
        (b"\x41abc", [b"abc"]),
        (b"\x61abc", [b"abc"]),
        (b"\x42\0a\1bc", [b"a", b"bc"]),
        (b"\x40" + b"\0a" * 32, [b"a"] * 32),
        *((data, None) for data in (b"\x41", b"\x42\0a", b"\x42\0a\5bc", b"\x42\0a\0bc", b"\x02abc")),
    ],
)
def test_payloads(data, found):
    payload = draft.read_payload(data)
    assert (payload and payload.packets) == found


@pytest.mark.parametrize(("mtu", "bundle"), [(9000, 32), (1400, 1), (30, 3)])
def test_bundles_and_fragments(mtu, bundle):
    events = receive(sender(mtu=mtu, bundle=bundle).play(STEREO, "One"))
    assert (packets(events), titles(events), problems(events)) == (STEREO.audio, ["One"], [])


@pytest.mark.parametrize("piece", [0, 1, -1])
def test_a_packet_with_a_fragment_lost_is_dropped_whole(piece):
    wire = sender(mtu=20).play(STEREO)
    index = next(index for index, (_, held) in enumerate(wire.carried) if index > 9 and len(held) > 2)
    del wire[wire.carried[index][1][piece]]
    events = receive(wire)
    assert (packets(events), problems(events)) == (STEREO.audio[:index] + STEREO.audio[index + 1 :], ["lost"])


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("check", [checksum, lambda codebook: checksum(codebook) ^ 0xFFFF])
@pytest.mark.parametrize("prefix", [0, 7])
def test_forms_of_vorb(order, check, prefix):
    events = receive(
        sender().vorb(MONO, "Blå", codebook=MONO.setup[prefix:], check=check, order=order).audio(MONO)
    )
    assert (titles(events), problems(events)) == (["Blå"], [])
    assert of(st.Header, events)[0].config == (MONO.identification, MONO.setup)


@pytest.mark.parametrize("base", [0, 2**31 - 9000, 2**32 - 9000])
@pytest.mark.parametrize("shift", [-999, -3, 0, 3])
def test_the_switch_is_at_the_timestamp_whenever_the_vorb_comes(base, shift):
    wire = sender(base=base).play(STEREO, "One")
    at = len(wire)
    wire.play(MONO, "Two")
    first, second = wire[0], wire.pop(at)
    wire.insert(max(0, at + shift), second)
    wire[-3:-3] = [second, first]
    events, count = receive(wire), len(STEREO.audio)
    assert outline(events) == [(0, 2), (0, "One"), (count, 1), (count, "Two")]
    assert (packets(events), problems(events)) == (STEREO.audio + MONO.audio, [])


def test_repeats_with_new_timestamps_give_no_events():
    wire = sender().vorb(STEREO, "One").audio(STEREO, 0, 30).vorb(STEREO, "One", time=STEREO.times[30])
    assert outline(receive(wire.vorb(STEREO, time=STEREO.times[60]).audio(STEREO, 30))) == [
        (0, 2),
        (0, "One"),
    ]


def test_comments_alone_may_change_inside_a_bundle():
    wire = sender(bundle=31).vorb(STEREO, "One").vorb(STEREO, "Two", time=STEREO.times[40], codebook=b"")
    events = receive(wire.audio(STEREO, 0, 70).vorb(STEREO, "One").audio(STEREO, 70))
    assert (outline(events), packets(events)) == ([(0, 2), (0, "One"), (40, "Two")], STEREO.audio)


def test_a_late_joiner_takes_old_codebooks_with_newer_comments():
    wire = sender(bundle=1).vorb(STEREO, "Two", time=500, codebook=b"").audio(STEREO, 10, 60)
    events = receive(wire.vorb(STEREO, "One").audio(STEREO, 60))
    assert (outline(events), problems(events)) == ([(0, 2), (0, "Two")], ["lost"])


def test_a_bad_checksum_falls_back_to_the_sdp():
    wire = sender().vorb(STEREO, "One", check=wrong).audio(STEREO, 0, 60).vorb(STEREO, "One", check=wrong)
    events = receive(wire.audio(STEREO, 60), KNOWN)
    assert (packets(events), titles(events), problems(events)) == (STEREO.audio, ["One"], ["damaged"])


def test_a_bad_checksum_of_other_codebooks_is_not_guessed_at():
    wire = sender().vorb(MONO, check=wrong).vorb(MONO, "Two", time=900, codebook=b"").audio(MONO)
    events = receive(wire, KNOWN)
    assert (packets(events), problems(events)) == ([], ["damaged", "lost"])


@pytest.mark.parametrize("checks", [(wrong, checksum), (checksum, wrong)])
def test_one_good_copy_is_enough(checks):
    events = receive(sender().vorb(MONO, check=checks[0]).vorb(MONO, check=checks[1]).audio(MONO))
    assert (packets(events), problems(events)) == (MONO.audio, [])


def test_attributes_take_precedence_over_the_header_file(serve, with_sdp):  # noqa: F811
    server = serve({"/old": redirect("/h"), "/h": reply(vorb(STEREO, 0, "File"))})
    wire, uri = sender().audio(STEREO), f"u={server.url('/old')}"
    events = with_sdp(wire, uri)
    assert (packets(events), titles(events), problems(events)) == (STEREO.audio, ["File"], [])
    events = with_sdp(wire, uri, f"a=md5key:{'0' * 32}", "a=bitrate_norm:1234", "a=meta_title:Own")
    assert (titles(events), of(st.Header, events)[0].bitrate) == (["Own"], 1234)
    assert titles(with_sdp(wire, uri, *ATTRIBUTES)) == ["Cached"]
    assert server.targets == ["/old", "/h"] * 2


@pytest.mark.parametrize(
    "body", [b"<html>", vorb(STEREO, 0, check=wrong), vorb(STEREO, 0, uri="http://127.0.0.1/")], ids=len
)
def test_a_bad_header_file_leaves_it_to_vorb(serve, with_sdp, body):  # noqa: F811
    events = with_sdp(sender().play(STEREO), f"u={serve({'/h': reply(body)}).url('/h')}")
    assert (packets(events), problems(events)) == (STEREO.audio, ["lost"])


def test_codebooks_from_vorb_are_cached_but_not_a_strangers(with_sdp, tmp_path):
    cache = tmp_path / "cache"
    assert problems(with_sdp(sender().audio(STEREO), *ATTRIBUTES, codebook_cache=cache)) == ["lost"]
    replay(capture(sender().control(vorb(MONO, 0, ssrc=9)).play(STEREO)), codebook_cache=cache)
    assert len(list(cache.iterdir())) == 2
    assert packets(with_sdp(sender().audio(STEREO), *ATTRIBUTES, codebook_cache=cache)) == STEREO.audio


@pytest.mark.parametrize("allowed_by", ["option", "u=", None])
def test_an_overflow_uri_is_fetched_only_from_an_allowed_host(serve, with_sdp, allowed_by):  # noqa: F811
    server = serve({"/h": reply(vorb(MONO, 0, "Two")), "/u": reply(vorb(STEREO, 0))})
    wire = sender().play(STEREO)
    for _ in range(3):
        wire.vorb(MONO, codebook=b"", uri=server.url("/h"))
    lines = [f"u={server.url('/u')}"] * (allowed_by == "u=")
    events = with_sdp(wire.audio(MONO), *lines, codebook_hosts=["127.0.0.1"] * (allowed_by == "option"))
    if allowed_by:
        assert (packets(events), titles(events)[-1]) == (STEREO.audio + MONO.audio, "Two")
        assert server.targets.count("/h") == 1
    else:
        assert (packets(events), problems(events), server.targets) == (STEREO.audio, ["lost", "lost"], [])


def test_overflow_uris_are_not_redirected_and_do_not_flood(serve):  # noqa: F811
    server, wire = serve({"/h": redirect("/elsewhere")}), sender().play(STEREO)
    for time in range(200):
        wire.vorb(STEREO, time=time, codebook=b"", uri=server.url("/h"))
    events = replay(capture(wire), codebook_hosts=["127.0.0.1"])
    assert (set(server.targets), problems(events)) == ({"/h"}, ["lost"])
    assert len(server.targets) < 8


def test_the_cache_has_both_keys_and_checks_its_files(tmp_path):
    cache = CodebookCache(str(tmp_path), 8)
    cache.store(STEREO.setup)
    assert cache.load(KEY.upper()) == cache.load(hashlib.md5(STEREO.setup[7:]).hexdigest()) == STEREO.setup
    assert [cache.load(key) for key in (f"../{tmp_path.name}/{KEY}", KEY + "\n", "\0", "")] == [None] * 4
    (tmp_path / f"{KEY}.codebook").write_bytes(b"rot")
    assert cache.load(KEY) is None


def test_the_cache_drops_what_was_used_longest_ago(tmp_path):
    cache = CodebookCache(str(tmp_path), 3)
    (tmp_path / "notes.txt").touch()
    cache.store(STEREO.setup)
    for path in tmp_path.iterdir():
        os.utime(path, (0, 0))
    cache.load(KEY)
    cache.store(MONO.setup)
    assert (len(list(tmp_path.iterdir())), cache.load(KEY)) == (4, STEREO.setup)


def test_a_cache_that_cannot_be_written_is_only_a_miss(tmp_path):
    (tmp_path / "file").touch()
    events = replay(capture(sender().play(STEREO)), codebook_cache=tmp_path / "file" / "cache")
    assert (packets(events), problems(events)) == (STEREO.audio, [])


def test_a_header_fetch_is_logged_without_its_secrets(serve, with_sdp, caplog):  # noqa: F811
    caplog.set_level("DEBUG", "streamtag")
    uri = serve({"/h": reply(vorb(STEREO, 0))}).url("/h?k=hunter2").replace("//", "//me:hunter2@")
    with_sdp(sender().audio(STEREO), f"u={uri}")
    assert "fetching the header file http://127.0.0.1" in caplog.text
    assert "hunter2" not in caplog.text
