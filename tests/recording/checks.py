"""Recording in a test, and judging the files with other people's programs."""

import re
import subprocess
from pathlib import Path

import mutagen
from mutagen.id3 import ID3

import streamtag as st
from tests.support import collect, iterate, of, packets, parse, program


async def record(folder, *chunks, tracks=True, icy_metaint=None, **options):
    """The `FileFinished` events."""
    source = st.source(iterate(chunks), icy_metaint=icy_metaint)
    source = source | st.tracks() if tracks else source
    return of(st.FileFinished, await collect(source | st.record(folder, **options)))


def replay(events):
    @st.stage
    async def instead(_):
        for event in events:
            yield event

    return st.source(iterate([])) | instead


def names(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())


def stems(files):
    return [Path(file.path).stem for file in files]


def contents(path):
    return parse(Path(path).read_bytes())


def joined(paths):
    return [packet for path in paths for packet in packets(contents(path))]


def written(folder):
    """How many packets the files of a recorder that is at work hold."""
    try:
        return len(joined(folder.iterdir()))
    except (OSError, st.FormatError):
        return 0


def is_run_of(part, whole):
    return any(whole[at : at + len(part)] == part for at, packet in enumerate(whole) if packet == part[0])


def tags(path):
    # `mutagen.File` takes anything that starts with ID3 for MP3.
    found = ID3(path) if Path(path).suffix == ".aac" else mutagen.File(path).tags
    ids = {"TIT2": "title", "TPE1": "artist", "TALB": "album", "TRSN": "radiostation"}
    if isinstance(found, list):
        return {name.lower(): value for name, value in found}
    if Path(path).suffix == ".m4a":
        ids = {"©nam": "title", "©ART": "artist", "©alb": "album"}
        texts = {key: value[0] if key in ids else value[0].decode("latin-1") for key, value in found.items()}
        return {ids.get(key, key.rpartition(":")[2].lower()): text for key, text in texts.items()}
    return {ids.get(key, key.removeprefix("TXXX:").lower()): str(frame) for key, frame in found.items()}


def assert_valid(path):
    path = Path(path)
    assert not of(st.Problem, contents(path))
    said = subprocess.run([program("ffprobe"), "-v", "warning", path], capture_output=True, check=True).stderr
    if path.suffix in (".aac", ".mp2"):  # these have nowhere to state their length
        said = re.sub(rb".*Estimating duration from bitrate.*\n", b"", said)
    assert not said
    if path.suffix in (".ogg", ".opus", ".oga", ".spx"):
        result = subprocess.run([program("ogginfo"), path], capture_output=True, check=True)
        assert not re.search(rb"(?i)warning|error", result.stdout + result.stderr)


def decoded(path):
    command = [program("ffmpeg"), "-v", "error", "-i", path, "-f", "s16le", "-"]
    return subprocess.run(command, capture_output=True, check=True).stdout
