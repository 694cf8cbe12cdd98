"""A radio station on loopback, for demos and for your own tests."""

from streamtag.testing.station import Station

__all__ = ["Station"]
