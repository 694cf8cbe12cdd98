"""Arithmetic on counters that wrap around."""


def sequence_delta(later: int, earlier: int) -> int:
    """How far one 16-bit sequence number is ahead of another; negative if it is behind."""
    return (later - earlier + (1 << 15)) % (1 << 16) - (1 << 15)


def timestamp_delta(later: int, earlier: int) -> int:
    """How far one 32-bit timestamp is ahead of another; negative if it is behind."""
    return (later - earlier + (1 << 31)) % (1 << 32) - (1 << 31)
