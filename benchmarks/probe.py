"""`probe_file` beside mutagen, tinytag and TagLib: files a second, from the page cache, on one core.

Usage: python benchmarks/probe.py [FOLDER]

Without a folder, it makes a tagged three-minute file of each format, with and without a cover; that needs
ffmpeg. Every reader is asked for the title, the duration and the cover. Exits 1 if streamtag is under 1.5
times mutagen's speed over all the files.
"""

import os
import random
import subprocess
import sys
import tempfile
import time
from base64 import b64decode, b64encode
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import mutagen
import mutagen.flac
import mutagen.id3
import mutagen.mp4
import mutagen.ogg
import taglib
import tinytag

import streamtag as st

BAR = 1.5
ROUNDS = 15
SECONDS_A_ROUND = 0.02
COVER = b"\xff\xd8\xff\xe0" + random.Random(1).randbytes(200_000)
TAGS = {
    "title": "Paper Boats",
    "artist": "Mara Quill",
    "album": "Harbour",
    "album_artist": "Mara Quill",
    "composer": "Søren Blå",
    "date": "1999",
    "genre": "Folk",
    "track": "3/12",
    "disc": "1/2",
    "comment": "Recorded on the quay",
    "REPLAYGAIN_TRACK_GAIN": "-6.2 dB",
    "MUSICBRAINZ_ALBUMID": "6c1a3b0e-55aa-4c1d-8f3e-0b7e2f1c9d42",
}


def with_streamtag(path: str) -> object:
    summary = st.probe_file(path)
    return summary.fields.get("title"), summary.duration, summary.pictures


def with_mutagen(path: str) -> object:
    """It has read everything on opening, except that an Ogg file's cover is still base64."""
    file = mutagen.File(path)
    encoded = file.get("metadata_block_picture", ()) if isinstance(file, mutagen.ogg.OggFileType) else ()
    return file.tags, file.info.length, [mutagen.flac.Picture(b64decode(text)) for text in encoded]


def with_tinytag(path: str) -> object:
    tag = tinytag.TinyTag.get(path, image=True)
    return tag.title, tag.duration, tag.images.any


def with_taglib(path: str) -> object:
    with taglib.File(path) as file:
        return file.tags.get("TITLE"), file.length, file.pictures


READERS: dict[str, Callable[[str], object]] = {
    "streamtag": with_streamtag,
    "mutagen": with_mutagen,
    "tinytag": with_tinytag,
    "TagLib": with_taglib,
}


def make_files(folder: Path) -> dict[str, list[str]]:
    groups = {}
    metadata = [word for name, value in TAGS.items() for word in ("-metadata", f"{name}={value}")]
    for kind in ("mp3", "flac", "m4a", "ogg", "opus", "wma", "wav"):
        plain, covered = folder / f"plain.{kind}", folder / f"covered.{kind}"
        tone = ["-f", "lavfi", "-i", "sine=d=180:b=2", "-ac", "2"]
        subprocess.run(["ffmpeg", "-v", "error", *tone, *metadata, plain], check=True)
        groups[kind] = [str(plain)]
        if kind not in ("wma", "wav"):
            covered.write_bytes(plain.read_bytes())
            add_cover(covered)
            groups[f"{kind}, cover"] = [str(covered)]
    return groups


def add_cover(path: Path) -> None:
    file, picture = mutagen.File(path), mutagen.flac.Picture()
    picture.mime, picture.type, picture.data = "image/jpeg", 3, COVER
    if path.suffix == ".mp3":
        file.tags.add(mutagen.id3.APIC(mime="image/jpeg", data=COVER))
    elif path.suffix == ".flac":
        file.add_picture(picture)
    elif path.suffix == ".m4a":
        file["covr"] = [mutagen.mp4.MP4Cover(COVER)]
    else:
        file["metadata_block_picture"] = b64encode(picture.write()).decode()
    file.save()


def find_files(folder: Path) -> dict[str, list[str]]:
    """By extension, those that all the readers take."""
    groups = defaultdict(list)
    for path in sorted(filter(Path.is_file, folder.rglob("*"))):
        try:
            for reader in READERS.values():
                reader(str(path))
        except Exception:
            continue
        groups[path.suffix[1:]].append(str(path))
    return groups


def seconds_for(paths: list[str]) -> list[float]:
    """For each reader, its best round."""
    best = dict.fromkeys(READERS, float("inf"))
    for _ in range(ROUNDS):
        for name, reader in READERS.items():
            start, passes = time.process_time(), 0
            while (spent := time.process_time() - start) < SECONDS_A_ROUND:
                for path in paths:
                    reader(path)
                passes += 1
            best[name] = min(best[name], spent / passes)
    return list(best.values())


def show(label: str, files: int, seconds: list[float]) -> None:
    print(
        f"{label:14}{files:6}{files / seconds[0]:10.0f}",
        *(f"{other / seconds[0]:9.2f}" for other in seconds[1:]),
    )


def main(folder: Path | None) -> int:
    with tempfile.TemporaryDirectory() as scratch:
        groups = find_files(folder) if folder else make_files(Path(scratch))
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
        print(f"{'':14}{'files':>6}{'a second':>10}", *(f"{'/' + name:>9}" for name in list(READERS)[1:]))
        rows = []
        for label, paths in groups.items():
            rows.append(seconds_for(paths))
            show(label, len(paths), rows[-1])
    totals = [sum(column) for column in zip(*rows, strict=True)]
    show("all", sum(map(len, groups.values())), totals)
    return totals[1] / totals[0] < BAR


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]) if sys.argv[1:] else None))
