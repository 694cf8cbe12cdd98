"""MP4 and QuickTime files."""
