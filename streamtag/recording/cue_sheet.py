"""The list of the tracks in a file by the clock."""

import os
import re

from streamtag.events import Track
from streamtag.recording.metadata import TrackMetadata
from streamtag.transports.files.folder import FileName, Folder, NewFile, clip

_TRACKS_A_SHEET = 99  # the format's limit, which readers enforce
_MOST_TRACKS = 10 * _TRACKS_A_SHEET
_FRAMES_A_SECOND = 75
_LONGEST_TEXT = 240  # bytes; readers have line buffers of a fixed size
_CONTROL = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


class CueSheet:
    """Stands beside its audio file, and is always up to date. Tracks after the 99th go in further sheets."""

    def __init__(self, audio_path: str, metadata: TrackMetadata) -> None:
        self._audio_path = audio_path
        self._whole = metadata.track
        self._tracks: list[tuple[float, Track | None]] = []
        self._files: list[NewFile] = []

    def __len__(self) -> int:
        return len(self._tracks)

    @property
    def is_full(self) -> bool:
        return len(self._tracks) >= _MOST_TRACKS

    def add(self, offset: float, track: Track | None) -> None:
        self._tracks.append((offset, track))
        sheet, index = divmod(len(self._tracks) - 1, _TRACKS_A_SHEET)
        if index:
            self._files[-1].write(_entry(index + 1, offset, track).encode())
            self._files[-1].flush()
        else:
            self._files.append(self._create(sheet))

    def rename_last(self, track: Track | None) -> None:
        offset, old = self._tracks[-1]
        if track is not old:
            self._tracks[-1] = offset, track
            self._files.pop().remove()
            self._files.append(self._create(len(self._files)))

    def finish(self, audio_path: str) -> None:
        """Write the sheets anew, for the audio file's final name."""
        self._audio_path = audio_path
        for sheet in range(len(self._files)):
            self._create(sheet).close()
        self.remove()

    def remove(self) -> None:
        while self._files:
            self._files.pop().remove()

    def _create(self, sheet: int) -> NewFile:
        folder, name = os.path.split(self._audio_path)
        stem, extension = os.path.splitext(name)
        kind = "MP3" if extension == ".mp3" else "WAVE"  # which readers take to mean any other audio
        text = _names(self._whole, "") + f'FILE "{name}" {kind}\n'
        tracks = self._tracks[sheet * _TRACKS_A_SHEET :][:_TRACKS_A_SHEET]
        text += "".join(_entry(number, *track) for number, track in enumerate(tracks, 1))
        ending = f".{sheet + 1}.cue" if sheet else ".cue"
        return Folder(folder).create(FileName((), stem, ending), text.encode())


def _entry(number: int, offset: float, track: Track | None) -> str:
    seconds, frames = divmod(round(offset * _FRAMES_A_SECOND), _FRAMES_A_SECOND)
    advert = "    REM ADVERT 1\n" if track and track.ad else ""
    index = f"    INDEX 01 {seconds // 60:02}:{seconds % 60:02}:{frames:02}\n"
    return f"  TRACK {number:02} AUDIO\n{_names(track, '    ')}{advert}{index}"


def _names(track: Track | None, indent: str) -> str:
    title = (track and track.title) or ("Advert" if track and track.ad else "Untitled")
    artist = f"{indent}PERFORMER {_quoted(track.artist)}\n" if track and track.artist else ""
    return f"{indent}TITLE {_quoted(title)}\n{artist}"


def _quoted(text: str) -> str:
    """The format has no escapes, yet some readers take a backslash before the closing quote for one."""
    text = clip(" ".join(_CONTROL.sub(" ", text).split()), _LONGEST_TEXT).replace('"', "'")
    return f'"{text} "' if text.endswith("\\") else f'"{text}"'
