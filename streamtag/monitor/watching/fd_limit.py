"""Having enough file descriptors for the stations."""

import sys
from contextlib import suppress

from streamtag.errors import LimitError

_BESIDE_STATIONS = 64
_PLENTY = 1 << 20


def make_room_for(stations: int) -> None:
    """Raise this process's limit as far as it may, and `LimitError` if that is still too low."""
    if sys.platform == "win32":
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    needed = stations + _BESIDE_STATIONS
    # A station may take more than one, as HLS and RTP do. Some systems refuse their own hard limit.
    for wanted in (_PLENTY, 4 * needed, needed):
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
