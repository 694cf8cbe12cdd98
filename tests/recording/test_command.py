"""`streamtag record`, with real servers and senders, and when things go wrong."""

import itertools
import resource
import signal
import subprocess

import pytest

from tests.builders import icy_body, ogg_bytes, ogg_link
from tests.icecast import Icecast
from tests.ports import free_port
from tests.recording.checks import assert_valid, decoded, is_run_of, joined, names, tags, written
from tests.rtp.loopback import finish, is_bound, link, process
from tests.server import Server, head, hold, reply, until
from tests.sources.test_hls import SENT, ffmpeg_hls, serving
from tests.support import FIXTURES, STREAMTAG, fixture, json_lines, packets, parse, program, streamtag


def marks(files):
    return [(file["joined_late"], file["cut_short"]) for file in files]


def paths(files):
    return [file["path"] for file in files]


def recording(target, folder, *flags):
    return process(*STREAMTAG, "record", target, folder, "--json", *flags)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "kind", "flags"),
    [
        ("vbr.mp3", "audio/mpeg", []),
        ("stereo.aac", "audio/aac", []),
        ("stereo.aac", "audio/aac", ["--m4a"]),
        ("paged.ogg", "application/ogg", []),
    ],
)
def test_from_icecast(name, kind, flags, tmp_path):
    sent, serials, is_ogg = packets(parse(fixture(name))), itertools.count(1), name.endswith("ogg")

    def audio():
        return link("Same", "ARTIST=Zoë", serial=next(serials)) if is_ogg else b"".join(sent)

    with Icecast() as icecast:
        icecast.mount("/live", kind, audio)
        if not is_ogg:
            icecast.set_title("/live", "Zoë - 0")
        with recording(icecast.url("/live"), tmp_path, "--count", 2, *flags) as recorder:
            for number in () if is_ogg else (0, 1):
                until(lambda: any(tmp_path.glob(f"Zoë - {number}*")))  # noqa: B023
                icecast.set_title("/live", f"Zoë - {number + 1}")
            status, output, _ = finish(recorder)
    files = json_lines(output)
    assert (status, marks(files), len(names(tmp_path))) == (0, [(True, False), (False, False)], 2)
    got = joined(paths(files))
    sent = [frame[7:] for frame in sent] if flags else sent
    assert is_run_of(got, sent * (len(got) // len(sent) + 2))
    for path in paths(files):
        assert_valid(path)
        assert {"artist": "Zoë", "radiostation": "Radio live"}.items() <= tags(path).items()


@pytest.mark.slow
@pytest.mark.parametrize("sender", ["send", "gstreamer"])
def test_from_rtp(sender, tmp_path):
    port, path = free_port(), tmp_path / "sent.ogg"
    path.write_bytes(link("One") + link("Two", serial=2) if sender == "send" else link("One"))
    sent, url = packets(parse(path.read_bytes())), f"rtp://127.0.0.1:{port}"
    with recording(url, tmp_path / "out") as recorder:
        until(lambda: is_bound(port))
        if sender == "send":
            assert streamtag("send", path, url).returncode == 0
        else:
            elements = f"oggdemux ! rtpvorbispay config-interval=1 ! udpsink host=127.0.0.1 port={port}"
            command = [program("gst-launch-1.0"), "-q", "filesrc", f"location={path}", "!", *elements.split()]
            subprocess.run(command, check=True)
        until(lambda: written(tmp_path / "out") > 0.7 * len(sent))
        recorder.send_signal(signal.SIGINT)
        files = json_lines(finish(recorder)[1])
    got = joined(paths(files))
    assert got == sent[: len(got)]  # GStreamer keeps its last payload back
    assert [tags(path)["title"] for path in paths(files)] == ["One", "Two"][: 1 + (sender == "send")]
    for path in paths(files):
        assert_valid(path)


@pytest.mark.slow
@pytest.mark.parametrize("segments", ["mpegts", "fmp4"])
def test_from_hls(segments, tmp_path):
    source = [program("ffmpeg"), "-v", "error", "-i", FIXTURES / "stereo.aac", "-c", "copy"]
    framing = ["-bsf:a", "aac_adtstoasc"] * (segments == "fmp4")
    options = f"-hls_time 0.5 -hls_list_size 0 -hls_segment_type {segments} list.m3u8".split()
    subprocess.run([*source, *framing, *options], cwd=tmp_path, check=True)
    with Server({f"/{path.name}": reply(path.read_bytes()) for path in tmp_path.iterdir()}) as server:
        (file,) = json_lines(streamtag("record", server.url("/list.m3u8"), tmp_path / "out", "--json").stdout)
    assert not file["cut_short"]
    assert [p[7:] for p in joined([file["path"]])] == [p[7:] for p in packets(parse(fixture("stereo.aac")))]
    assert_valid(file["path"])


@pytest.mark.slow
@pytest.mark.parametrize("segments", ["mpegts", "fmp4"])
def test_from_live_hls(segments, tmp_path):
    command = ffmpeg_hls(tmp_path, segments, "-hls_list_size", "0", before=["-re"])
    with subprocess.Popen(command, cwd=tmp_path), serving(tmp_path) as (url, _):
        until((tmp_path / "a.m3u8").exists)
        (file,) = json_lines(streamtag("record", url, tmp_path / "out", "--json", "--m4a").stdout)
    got = joined([file["path"]])
    assert (got, file["cut_short"]) == (SENT[-len(got) :], False)
    assert_valid(file["path"])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cbr.mp3", "vorbis.ogg", "stereo.aac"])
@pytest.mark.parametrize(("number", "mark"), [(signal.SIGKILL, "unfinished"), (signal.SIGINT, "cut short")])
def test_signals(name, number, mark, tmp_path):
    sent = [packet[7 * name.endswith("aac") :] for packet in packets(parse(fixture(name)))]
    routes = {"/live": (head(icy_name="Radio") + fixture(name), hold)}
    with Server(routes) as server, recording(server.url(), tmp_path, "--m4a") as recorder:
        until(lambda: written(tmp_path) > 0.7 * len(sent))
        recorder.send_signal(number)
        _, output, errors = finish(recorder)
    (path,) = tmp_path.iterdir()
    assert mark in path.name
    assert (tags(path)["cut_short"], errors) == ("1", "")
    assert paths(json_lines(output)) == [str(path)] * (number == signal.SIGINT)
    assert is_run_of(joined([path]), sent)
    assert decoded(path)


@pytest.mark.slow
def test_a_full_disk(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))

    short = ogg_bytes(ogg_link("TITLE=Fits"))
    long = ogg_bytes(ogg_link("TITLE=Too long", "X=" + "x" * (30_500 - len(short))))
    result = streamtag("record", "-", tmp_path, stdin=short + long, preexec_fn=limit)
    assert names(tmp_path) == ["Fits.ogg", "Too long (unfinished).ogg"]
    assert result.returncode == 1
    assert result.stdout.decode() == f" 0:02  {tmp_path}/Fits.ogg\n"
    assert result.stderr.decode() == (
        f"streamtag: cannot write {tmp_path}/Too long (unfinished).ogg: file too large\n"
    )
    assert_valid(tmp_path / "Fits.ogg")


def test_duration_and_title_flags(tmp_path):
    body = icy_body(["Jingle", "One by A", "Jingle", "Two by B"], 2000)
    flags = "--pattern", "{title} by {artist}", "--ignore", "jingle", "--template", "{artist}/{title}"
    with Server({"/live": (head(icy_metaint=2000) + body, hold)}) as server:
        result = streamtag("record", server.url(), tmp_path, *flags, "--duration", 1.8, "--json")
    assert names(tmp_path) == [
        "A/One.mp3",
        "B/Two (cut short).mp3",
        "Unknown artist/Untitled (joined late).mp3",
    ]
    assert sum(file["duration"] for file in json_lines(result.stdout)) == pytest.approx(1.8, abs=0.03)


def test_wrong_usage(tmp_path):
    result = streamtag("record", "missing.mp3", tmp_path / "out", "--template", "../{title}")
    assert (result.returncode, list(tmp_path.iterdir())) == (2, [])
