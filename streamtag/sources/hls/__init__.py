"""Playing HLS: `player` follows the playlist, and `segment_feeder` parses its segments."""
