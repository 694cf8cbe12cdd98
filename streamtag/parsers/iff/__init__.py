"""WAV and AIFF: files made of named chunks."""
