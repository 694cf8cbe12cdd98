"""WAV, AIFF and CAF: files made of named chunks."""
