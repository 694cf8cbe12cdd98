"""Audio as samples: decoders behind one interface, and the WAV format. Importing these loads NumPy."""
