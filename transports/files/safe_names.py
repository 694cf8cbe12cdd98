"""File names from text that a stream chose."""

import re
import sys
import unicodedata

# Separators, what Windows forbids, control characters, and the marks that reverse a line's direction.
_UNSAFE = re.compile('[/\\\\:*?"<>|\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]')
_DEVICE = re.compile(r"(?:con|prn|aux|nul|com[0-9]|lpt[0-9])\s*(?:\.|$)", re.IGNORECASE)
LONGEST_BYTES = 200  # of 255, to leave room for a number, a mark and an extension


def safe_name(text: str) -> str:
    """One component of a path, valid on any system; never hidden, `..`, or like a command's flag."""
    name, encoding = unicodedata.normalize("NFC", " ".join(text.split())), sys.getfilesystemencoding()
    name = _UNSAFE.sub("_", name.encode(encoding, "replace").decode(encoding))
    name = clip(name, LONGEST_BYTES).lstrip(". -").rstrip(". ")
    return "_" + name if not name or _DEVICE.match(name) else name


def clip(text: str, size: int) -> str:
    """As many whole characters as fit `size` bytes of UTF-8."""
    return text.encode(errors="replace")[:size].decode(errors="ignore")
