"""The Vorbis I codec."""
