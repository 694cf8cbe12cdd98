"""MPEG transport streams, as HLS sends them: one audio stream and its timed ID3 tags."""
