"""Keeping Python's garbage collector from stopping thousands of stations at once."""

import gc

_USUAL = gc.get_threshold()
_OBJECTS_A_STATION = 4


def pace_collector(stations: int) -> None:
    """Collect when garbage has piled up, rather than whenever many stations wake together.

    At the usual pace, the objects that stations wait on grow old and bring on a full collection several times
    a minute. With 5,000 stations, each takes a second and finds nothing.
    """
    young = _OBJECTS_A_STATION * stations
    # Fewer young collections to each older one, so that old garbage stays a small part of the memory.
    gc.set_threshold(*((young, 2, 2) if young > _USUAL[0] > 0 else _USUAL))
