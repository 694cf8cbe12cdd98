"""Writing for a person. Text from a stream must not be able to drive the terminal."""

import os
import re
import sys
from contextlib import suppress
from typing import TextIO

import click

from streamtag.transports.files.read import os_errors

# Control characters, line separators, the marks that reverse a line's direction, and undecodable bytes.
_UNSAFE = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def safe(text: str) -> str:
    return _UNSAFE.sub(lambda match: " " if match[0].isspace() else "\ufffd", text)


def say(line: str) -> None:
    """A line of the command's result."""
    with os_errors("write the output"):
        _write(line, sys.stdout)


def note(text: str, *, alarm: bool = False) -> None:
    """A line about the work, on standard error."""
    with suppress(OSError):
        _write(click.style(safe(text), fg="red") if alarm else click.style(safe(text), dim=True), sys.stderr)


def print_error(error: Exception) -> None:
    note(f"streamtag: {error}", alarm=True)


def _write(line: str, file: TextIO | None) -> None:
    if file is not None:
        encoding = file.encoding or "utf-8"
        plain = not file.isatty() or os.environ.get("NO_COLOR")
        file.write(
            (click.unstyle(line) if plain else line).encode(encoding, "replace").decode(encoding) + "\n"
        )
        file.flush()
