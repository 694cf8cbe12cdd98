"""Tag formats, the common field names, text decoding and title dialects."""
