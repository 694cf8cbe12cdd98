from streamtag.errors import FormatError
from streamtag.parsers.context import Context
from streamtag.parsers.reader import Parse, Reader


def parse_mp4(reader: Reader, context: Context, at: int) -> Parse[None]:
    raise FormatError("unsupported format: MP4")
