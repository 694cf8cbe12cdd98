"""The client's side of RTSP 1.0 (RFC 2326), with no I/O. `client` is the entry."""
