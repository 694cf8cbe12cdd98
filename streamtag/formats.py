"""Formats of your own. Give one to `formats=`, or register it as an entry point for the commands."""

import logging
from functools import cache

from streamtag.parsers.format import Format, checked_formats
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader
from streamtag.parsers.resync import skip_damage

__all__ = ["Format", "Output", "Parse", "Reader", "installed_formats", "skip_damage"]

_log = logging.getLogger(__name__)


@cache
def installed_formats() -> tuple[Format, ...]:
    """The formats that installed packages register in the entry point group `streamtag.formats`.

    An entry point names a `Format` or a list of them. One that fails to load is logged once, and left out.
    """
    from importlib.metadata import entry_points  # slow to import

    found: list[Format] = []
    for entry in sorted(entry_points(group="streamtag.formats"), key=lambda entry: entry.name):
        try:
            found += checked_formats(entry.load())
        except (Exception, SystemExit) as error:
            reason = f"{type(error).__name__}: {error}"
            _log.warning("the format plug-in %s (%s) cannot be loaded: %s", entry.name, entry.value, reason)
            _log.info("the traceback of the plug-in %s:", entry.name, exc_info=error)
    return tuple(found)
