"""The test signals that EBU Tech 3341 and 3342 describe, and FFmpeg's measures of any audio."""

import re
import subprocess

import numpy as np

from tests.support import program

RATE = 48_000


def tones(*parts, rate=RATE):
    """A stereo sine of 1 kHz, from pairs of seconds and dBFS."""
    gains = np.concatenate([np.full(round(seconds * rate), 10 ** (level / 20)) for seconds, level in parts])
    wave = gains * np.sin(2 * np.pi * 1000 * np.arange(len(gains)) / rate)
    return np.stack([wave, wave], axis=1).astype(np.float32)


def five_channels(with_lfe=False):
    levels = [-28, -28, -24, *[-6] * with_lfe, -30, -30]
    return np.stack([tones((20, level))[:, 0] for level in levels], axis=1)


def faded_sine(divisor, amplitude, degrees):
    """One second at a fraction of the sample rate, with the 10 ms fades that Tech 3341 asks for."""
    frames = np.arange(RATE)
    fade = np.minimum(1, np.minimum(frames, frames[::-1]) / 480)
    wave = fade * amplitude * np.sin(2 * np.pi * frames / divisor + np.radians(degrees))
    return np.stack([wave, wave], axis=1).astype(np.float32)


def ffmpeg_loudness(*input_arguments, stdin=None):
    """Integrated loudness, range and true peak, each from where FFmpeg prints it with the most digits."""
    measure = "ebur128=peak=true:metadata=1,ametadata=print:file=-"
    command = [program("ffmpeg"), "-nostats", *map(str, input_arguments), "-vn", "-af", measure]
    printed = subprocess.run([*command, "-f", "null", "-"], input=stdin, capture_output=True, check=True)
    last = dict(re.findall(r"lavfi\.r128\.(\S+)=(\S+)", printed.stdout.decode()))
    peak = re.findall(rb"Peak: +(\S+) dBFS", printed.stderr)[-1]
    return float(last["I"]), float(last["LRA"]), float(peak)


def ffmpeg_loudness_of(samples, rate=RATE):
    layout = {1: "mono", 2: "stereo", 4: "quad", 5: "5.0", 6: "5.1", 8: "7.1"}[samples.shape[1]]
    raw = "-f", "f32le", "-ar", rate, "-ac", samples.shape[1], "-channel_layout", layout, "-i", "-"
    return ffmpeg_loudness(*raw, stdin=samples.tobytes())
