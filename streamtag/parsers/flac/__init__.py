"""Native FLAC (RFC 9639)."""
