"""HLS sources."""
