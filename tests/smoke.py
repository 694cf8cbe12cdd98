"""Tries an installed streamtag that has no extras: `python smoke.py FILE.ogg`."""

import json
import subprocess
import sys


def streamtag(*arguments):
    return subprocess.run([sys.executable, "-Im", "streamtag", *arguments], capture_output=True, timeout=120)


vorbis = sys.argv[1]
assert json.loads(streamtag("demo", "--json", "--count", "1").stdout)["title"]
summary = json.loads(streamtag("probe", "--json", vorbis).stdout)
samples = streamtag("decode", vorbis, "--raw", "--format", "s16", "-o", "-").stdout
assert len(samples) == round(summary["duration"] * summary["sample_rate"]) * summary["channels"] * 2
assert any(samples)
assert b"[monitor]" in streamtag("monitor", "stations.csv").stderr
assert b"[nats]" in streamtag("worker", "--nats", "127.0.0.1:9").stderr
print("streamtag works")
