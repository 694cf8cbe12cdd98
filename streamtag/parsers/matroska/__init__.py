"""Matroska and WebM (RFC 9559). This parser uses only what `streamtag.formats` offers to any format."""
