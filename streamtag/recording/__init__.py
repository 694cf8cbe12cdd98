"""One file a track, never re-encoded."""
