"""Import this before streamtag, and the decoder is loaded from its `.py` files even where it is compiled."""

import sys
from importlib.machinery import FileFinder, SourceFileLoader


class _SourceOnly:
    @staticmethod
    def find_spec(name, path, target=None):
        if name.startswith("streamtag.vorbis."):
            return FileFinder(path[0], (SourceFileLoader, [".py"])).find_spec(name)
        return None


assert "streamtag" not in sys.modules
sys.meta_path.insert(0, _SourceOnly)
