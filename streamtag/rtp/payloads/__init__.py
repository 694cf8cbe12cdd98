"""RTP payload formats. Each has a `Depayloader` (see `base`), which `table` finds by its encoding name."""
