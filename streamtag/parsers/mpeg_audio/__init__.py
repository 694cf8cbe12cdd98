"""MPEG audio (MP1, MP2, MP3) and AAC in ADTS: bare frames, with no container around them."""
