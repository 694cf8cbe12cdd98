"""Process-wide settings for thousands of stations: the open-file limit and the garbage collector."""

import gc
import sys
from contextlib import suppress

from streamtag.errors import LimitError

_RESERVED_FILES = 64
_PREFERRED_FILE_LIMIT = 1 << 20
_DEFAULT_GC_THRESHOLD = gc.get_threshold()
_OBJECTS_PER_STATION = 4


def raise_file_limit(stations: int) -> None:
    """Raise the open-file limit as far as allowed. Raises `LimitError` if it is still too low."""
    if sys.platform == "win32":
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    needed = stations + _RESERVED_FILES
    # A station may take more than one, as HLS and RTP do. Some systems refuse their own hard limit.
    for wanted in (_PREFERRED_FILE_LIMIT, 4 * needed, needed):
        wanted = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        with suppress(ValueError, OSError):
            if soft != resource.RLIM_INFINITY and wanted > soft:
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
                soft = wanted
    if soft != resource.RLIM_INFINITY and soft < needed:
        raise LimitError(
            f"{stations} stations need {needed} open files, but the limit is {soft}: "
            f"raise it with `ulimit -n {2 * needed}`, or LimitNOFILE= under systemd"
        )


def tune_gc(stations: int) -> None:
    """Collect when garbage has piled up, rather than whenever many stations wake together.

    With the default thresholds, the objects that stations wait on cause a full collection several times
    a minute. With 5,000 stations, each takes a second and finds nothing.
    """
    young = _OBJECTS_PER_STATION * stations
    # Fewer young collections to each older one, so that old garbage stays a small part of the memory.
    gc.set_threshold(*((young, 2, 2) if young > _DEFAULT_GC_THRESHOLD[0] > 0 else _DEFAULT_GC_THRESHOLD))
