"""Runs one target under atheris for some CPU time, and keeps one input for each kind of finding."""

import argparse
import os
import resource
import signal
import sys
import time
import traceback
import warnings
from hashlib import sha1
from pathlib import Path

from fuzz.targets import TARGETS, load

HANG_SECONDS = 10  # of CPU time, so that a busy machine does not make findings
LEAP_KIB = 200 * 1024
MOST_MIB = 2048


class Hang(BaseException):
    """Not an `Exception`, which the code under test might catch."""


class Campaign:
    def __init__(self, target, folder, seconds):
        self.target, self.folder, self.seconds = target, folder, seconds
        self.started = time.process_time()
        self.executions = 0
        self.findings = set()
        signal.signal(signal.SIGVTALRM, self._interrupt)
        signal.signal(signal.SIGTERM, lambda *_: setattr(self, "seconds", 0))

    def execute(self, data):
        self.executions += 1
        peak = _peak_kib()
        signal.setitimer(signal.ITIMER_VIRTUAL, HANG_SECONDS)
        try:
            self.target.run(data)
            if _peak_kib() > peak + LEAP_KIB:
                raise MemoryError(f"{_peak_kib() - peak} KiB more than any input before")
        except (Exception, Hang) as error:
            self._keep(data, error)
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        if (spent := time.process_time() - self.started) > self.seconds:
            print(f"{spent:.0f} s of CPU, {self.executions} executions, {len(self.findings)} findings")
            sys.stdout.flush()
            os._exit(bool(self.findings))  # libFuzzer knows only wall time, and never returns

    def _keep(self, data, error):
        place = traceback.extract_tb(error.__traceback__)[-2 if isinstance(error, Hang) else -1]
        name = f"{type(error).__name__}-{Path(place.filename).stem}-{place.lineno}"
        if isinstance(error, AssertionError):
            name += "-" + sha1(str(error).partition(":")[0].encode()).hexdigest()[:6]
        if name not in self.findings:
            self.findings.add(name)
            (self.folder / name).write_bytes(data)
            print(f"FINDING {self.folder / name}", *traceback.format_exception(error), sep="\n", flush=True)

    def _interrupt(self, *_):
        raise Hang


def _peak_kib():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def fuzz(name, folder, seconds):
    import atheris

    if name != "vorbis-compiled":  # first, or its finder would come before the one that instruments
        import tests.vorbis.interpreted  # noqa: F401
    with atheris.instrument_imports(include=["streamtag"]):
        target = load(name)
    corpus = folder / "corpus"
    corpus.mkdir(parents=True, exist_ok=True)
    seeds = list(target.seeds())
    for seed in seeds:
        (corpus / sha1(seed).hexdigest()).write_bytes(seed)
    (folder / "words").write_text(
        "".join('"' + "".join(f"\\x{byte:02x}" for byte in word) + '"\n' for word in target.words)
    )
    if "asan" not in os.environ.get("LD_PRELOAD", ""):  # which reserves terabytes
        resource.setrlimit(resource.RLIMIT_AS, (MOST_MIB << 20, MOST_MIB << 20))
    options = {
        "dict": folder / "words",
        "artifact_prefix": f"{folder}/",
        "max_len": max(map(len, seeds)) + 1024,
        "rss_limit_mb": MOST_MIB,
        "malloc_limit_mb": LEAP_KIB // 1024,
        "entropic_scale_per_exec_time": 1,
        "handle_term": 0,
    }
    arguments = [sys.argv[0], str(corpus), *(f"-{key}={value}" for key, value in options.items())]
    warnings.simplefilter("error")
    atheris.Setup(arguments, Campaign(target, folder, seconds).execute)
    atheris.Fuzz()


def main():
    parser = argparse.ArgumentParser("python -m fuzz", description=__doc__)
    parser.add_argument("target", choices=TARGETS)
    parser.add_argument("inputs", nargs="*", type=Path, help="run these once, without atheris")
    parser.add_argument("--seconds", type=float, default=300, help="of CPU time")
    parser.add_argument("--into", type=Path, default=Path("build/fuzz"), help="for corpora and findings")
    arguments = parser.parse_args()
    for path in arguments.inputs:
        load(arguments.target).run(path.read_bytes())
    if not arguments.inputs:
        fuzz(arguments.target, arguments.into / arguments.target, arguments.seconds)


if __name__ == "__main__":
    main()
