"""The tags, chapters and attachments of Matroska and WebM."""
