"""Commands that work through many inputs: finding the files in folders, and reporting those that fail."""

import json
import os
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from streamtag.cli.running import FAILED
from streamtag.cli.terminal import note, print_error, say
from streamtag.errors import FormatError, ParserError, StreamtagError, UndecodableError

# A file with such a name should hold audio, so it is a failure if none is found.
_AUDIO_SUFFIXES = frozenset(
    """
    3gp aa3 aac ac3 adts aif aifc aiff alac amr ape asf au awb caf dff dsf dts eac3 ec3 flac m4a m4b m4p
    m4r mka mp+ mp1 mp2 mp3 mp4 mpa mpc mpga ofr oga ogg oma opus ra rf64 shn snd spx tak tta voc w64 wav
    wave weba webm wma wv
    """.split()  # noqa: SIM905
)


class Input(NamedTuple):
    """One target to work on."""

    target: str
    is_named: bool
    """Whether the user gave it, and not just its folder."""


def find_inputs(targets: Iterable[str]) -> Iterator[Input]:
    """A folder stands for the files in and below it, in order, except hidden ones."""
    for target in targets:
        if target == "-" or not os.path.isdir(target):
            yield Input(target, True)
            continue
        unreadable: list[OSError] = []
        for folder, folders, names in os.walk(target, onerror=unreadable.append):
            folders[:] = sorted(name for name in folders if not name.startswith("."))
            for name in sorted(name for name in names if not name.startswith(".")):
                if os.path.isfile(path := os.path.join(folder, name)) or not os.path.exists(path):
                    yield Input(path, False)
        yield from (Input(error.filename, False) for error in unreadable)  # reading it names the cause


class BatchReport:
    """Prints each input's result or error, and chooses the exit status."""

    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self._results = self._failures = self._passed_over = 0

    def result(self, text: str) -> None:
        self._results += 1
        say(text)

    def error(self, failed: Input, error: StreamtagError) -> None:
        suffix = os.path.splitext(failed.target)[1][1:].lower()
        holds_audio = isinstance(error, ParserError | UndecodableError)
        is_other_file = isinstance(error, FormatError) and not holds_audio
        if is_other_file and not failed.is_named and suffix not in _AUDIO_SUFFIXES:
            self._passed_over += 1
            return
        self._failures += 1
        if self._as_json:
            say(json.dumps({"source": error.source, "error": error.reason}))
        print_error(error)

    def conclude(self) -> None:
        if count := self._passed_over:
            note(f"passed over {count:,} {'file that is' if count == 1 else 'files that are'} not audio")
        elif not (self._results or self._failures):
            note("no files were found")

    @property
    def status(self) -> int:
        return FAILED if self._failures else 0
