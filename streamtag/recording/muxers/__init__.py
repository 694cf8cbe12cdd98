"""Writing packets and tags into a file format, one module a format."""
