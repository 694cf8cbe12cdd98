"""Whole inputs in one call: `analyze` and `read_audio`, for uploads and other files."""
