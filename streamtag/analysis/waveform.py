"""Drawing peaks as a picture."""

import io
from collections.abc import Sequence

import numpy as np

from streamtag.errors import importing_extra

_LONGEST_SIDE = 10_000


def draw_waveform(peaks: Sequence[float], width: int, height: int, color: str) -> bytes:
    """A PNG with a clear background. Its top and bottom edges are full scale."""
    if not (1 <= width <= _LONGEST_SIDE and 1 <= height <= _LONGEST_SIDE):
        raise ValueError(f"a waveform's width and height must be from 1 to {_LONGEST_SIDE:,} pixels")
    with importing_extra("a picture of the waveform", "pillow", "analyze"):
        from PIL import Image

    columns = np.maximum.reduceat(np.array(peaks, np.float32), np.arange(width) * len(peaks) // width)
    reach = np.maximum(0.5, columns * height / 2)  # silence is a thin line
    distance = np.abs(np.arange(height, dtype=np.float32) + 0.5 - height / 2)[:, None]
    covered = (reach - distance + 0.5).clip(0, 1)
    image = Image.new("RGB", (width, height), color)
    image.putalpha(Image.fromarray((covered * 255).astype(np.uint8)))
    image.save(png := io.BytesIO(), "PNG")
    return png.getvalue()
