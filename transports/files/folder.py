"""New files in a folder: never outside it, and never in place of another. Every call blocks."""

import os
import re
import sys
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from typing import NamedTuple

from streamtag.transports.files.read import os_errors

_COPY_SIZE = 1 << 20
# Separators, what Windows forbids, control characters, and the marks that reverse a line's direction.
_UNSAFE = re.compile('[/\\\\:*?"<>|\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]')
_DEVICE = re.compile(r"(?:con|prn|aux|nul|com[0-9]|lpt[0-9])\s*(?:\.|$)", re.IGNORECASE)
LONGEST_BYTES = 200  # of 255, to leave room for a number, a mark and an extension


class FileName(NamedTuple):
    """A path inside a `Folder`. Each part is already a safe name."""

    folders: Sequence[str]
    stem: str
    ending: str
    """What follows the stem, and the number that a name gets if it is taken."""


class Folder:
    """Creates files under one path, and numbers a name that is taken."""

    def __init__(self, path: str) -> None:
        self._path = path

    def prepare(self) -> None:
        with os_errors(f"write to {self._path}"):
            os.makedirs(self._path, exist_ok=True)
            if not os.access(self._path, os.W_OK | os.X_OK):
                raise OSError("the folder is not writable")

    def create(self, name: FileName, head: bytes) -> "NewFile":
        with os_errors(f"write to {self._path}"):
            try:
                file = self._create_unique(name)
            except FileNotFoundError:  # another recorder has just removed the empty subfolder
                file = self._create_unique(name)
        with file.removed_on_failure():
            file.write(head)
            file.flush()
        return file

    def holds(self, folders: Sequence[str], stem: str, ending: str) -> bool:
        """Whether such a file has contents, whatever the case and numbers. `ending` is a pattern."""
        parents = [self._path]
        for part in folders:
            parents = [path for parent in parents for path in _named_like(parent, part, "")]
        for path in (path for parent in parents for path in _named_like(parent, stem, ending)):
            with suppress(OSError):
                if os.path.isfile(path) and os.path.getsize(path):
                    return True
        return False

    def paths(self, name: FileName) -> Iterator[str]:
        """Numbered paths to try in turn, since only the file system knows which names collide."""
        parent = self._path
        os.makedirs(parent, exist_ok=True)
        for part in name.folders:
            parent = next(filter(_make_folder, _numbered(parent, part, "")))
        return _numbered(parent, name.stem, name.ending)

    def _create_unique(self, name: FileName) -> "NewFile":
        paths = self.paths(name)
        while True:
            with suppress(FileExistsError):
                return NewFile(self, next(paths), name)


class NewFile:
    """A file being written. After a failure it is closed, and keeps its name and contents."""

    def __init__(self, folder: Folder, path: str, name: FileName) -> None:
        self._folder = folder
        self._depth = len(name.folders)
        self._file = open(path, "x+b", buffering=0)  # noqa: SIM115
        self._waiting = bytearray()
        self.path = path

    def write(self, data: bytes) -> None:
        """The data is buffered until `flush`."""
        self._waiting += data

    def flush(self) -> None:
        with self._writing():
            while self._waiting:
                del self._waiting[: self._file.write(self._waiting)]

    def move(self, name: FileName, head: bytes, old_head_size: int) -> "NewFile":
        """Copy the contents to a new file with another head. This file is removed once that succeeds."""
        self.flush()
        with self._writing():
            new = self._folder.create(name, head)
            with new.removed_on_failure():
                self._file.seek(old_head_size)
                while data := self._file.read(_COPY_SIZE):
                    new.write(data)
                    new.flush()
        self.remove()
        return new

    def finish(self, name: FileName, head: bytes) -> str:
        """Replace the first bytes, and give the file its final name once all of it is on the disk."""
        self.flush()
        with self._writing():
            self._file.seek(0)
            self.write(head)
            self.flush()
            os.fsync(self._file.fileno())
            self._file.close()
            return next(path for path in self._folder.paths(name) if _rename(self.path, path))

    def close(self) -> None:
        """Keep the file under the name that it has."""
        self.flush()
        with self._writing():
            os.fsync(self._file.fileno())
            self._file.close()

    def remove(self) -> None:
        """Delete the file, and the subfolders that this leaves empty."""
        with suppress(OSError):
            self._file.close()
            os.unlink(path := self.path)
            for _ in range(self._depth):
                os.rmdir(path := os.path.dirname(path))

    @contextmanager
    def removed_on_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self.remove()
            raise

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with os_errors(f"write {self.path}"):
                yield
        except BaseException:
            with suppress(OSError):
                self._file.close()
            raise

    @property
    def is_open(self) -> bool:
        return not self._file.closed


def _numbered(parent: str, stem: str, ending: str) -> Iterator[str]:
    for number in count(1):
        yield os.path.join(parent, f"{stem} ({number}){ending}" if number > 1 else stem + ending)


def _named_like(parent: str, stem: str, ending: str) -> list[str]:
    pattern = re.compile(rf"{re.escape(_caseless(stem))}(?: \([1-9][0-9]{{0,2}}\))?{ending}")  # not a year
    try:
        names = os.listdir(parent)
    except OSError:
        return []
    return [os.path.join(parent, name) for name in names if pattern.fullmatch(_caseless(name))]


def _caseless(name: str) -> str:
    return unicodedata.normalize("NFD", name).casefold()


def _make_folder(path: str) -> bool:
    """False if the name is a file's, or a link that could lead elsewhere."""
    with suppress(FileExistsError):
        os.mkdir(path)
    stays_inside = os.path.dirname(os.path.realpath(path)) == os.path.realpath(os.path.dirname(path))
    return stays_inside and os.path.isdir(path) and not os.path.islink(path)


def _rename(old: str, new: str) -> bool:
    """False if `new` exists, where `os.rename` would replace it."""
    try:
        os.link(old, new)
    except FileExistsError:
        return False
    except OSError:  # FAT has no links: claim the name with an empty file
        os.stat(old)
        try:
            open(new, "xb").close()
        except FileExistsError:
            return False
        os.replace(old, new)
    else:
        os.unlink(old)
    return True


def safe_name(text: str) -> str:
    """One component of a path, valid on any system; never hidden, `..`, or like a command's flag."""
    name, encoding = unicodedata.normalize("NFC", " ".join(text.split())), sys.getfilesystemencoding()
    name = _UNSAFE.sub("_", name.encode(encoding, "replace").decode(encoding))
    name = clip(name, LONGEST_BYTES).lstrip(". -").rstrip(". ")
    return "_" + name if not name or _DEVICE.match(name) else name


def clip(text: str, size: int) -> str:
    """As many whole characters as fit `size` bytes of UTF-8."""
    return text.encode(errors="replace")[:size].decode(errors="ignore")
