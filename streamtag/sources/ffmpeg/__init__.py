"""Running FFmpeg's demuxers for the parsers that ask: each in a thread of its own, through PyAV."""
