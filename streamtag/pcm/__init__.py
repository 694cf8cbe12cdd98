"""Audio as samples: decoders behind one interface, and the WAV format."""
