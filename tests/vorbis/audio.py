"""Real encodes, and comparing samples."""

import subprocess

import numpy as np

from tests.support import program


def signal(rate, channels, frames):
    """A tone of its own in each channel, and noisy clicks that call for short blocks."""
    time = np.arange(frames)[:, np.newaxis]
    tones = 0.3 * np.sin(2 * np.pi * time / rate * (60 + 23 * np.arange(channels)))
    noise = np.random.default_rng(0).uniform(-1, 1, (frames, channels))
    return (tones + noise * np.where(time % 3000 > 2950, 0.5, 0.01)).astype(np.float32)


def oggenc(path, samples, rate, quality=3):
    """From a WAV file, so that oggenc puts the channels in Vorbis's order."""
    layout = ["-r", str(rate), "-c", str(samples.shape[1])]
    sox = [program("sox"), "-D", "-t", "f32", *layout, "-", "-b", "16", "-t", "wavpcm", f"{path}.wav"]
    subprocess.run(sox, input=samples.tobytes(), check=True)
    encode = [program("oggenc"), "-Q", f"--quality={quality}", "--serial=1", "-o", path, f"{path}.wav"]
    subprocess.run(encode, check=True)
    return path


def assert_close(ours, theirs, tolerance=2e-6):
    """The tolerance is a share of the peak."""
    assert (ours.shape, ours.dtype) == (theirs.shape, np.float32)
    assert np.abs(ours - theirs).max(initial=0) <= tolerance * np.abs(theirs).max(initial=0)
