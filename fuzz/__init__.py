"""Fuzz targets for the parsers. See README.md."""
