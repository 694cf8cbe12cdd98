"""The work behind `record`: splitting a stream into tracks, and writing each to a tagged file."""
