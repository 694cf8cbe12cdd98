"""This folder's tests run on the compiled path, and from here once more on the interpreted one."""

import importlib
import os
import subprocess
import sys

import pytest

from streamtag.vorbis.bits import COMPILED
from tests.support import ROOT

FORCED = "tests.vorbis.interpreted" in sys.modules


def test_the_expected_path_is_running():
    if not (COMPILED or FORCED or os.environ.get("CI")):
        pytest.skip("the decoder is not compiled")
    assert COMPILED is not FORCED
    for types in (ROOT / "streamtag" / "vorbis").glob("*.pxd"):
        assert importlib.import_module(f"streamtag.vorbis.{types.stem}").__file__.endswith(".py") is FORCED


if COMPILED:

    @pytest.mark.slow
    def test_the_interpreted_path_passes_too():
        command = [sys.executable, "-m", "pytest", "-q", "-p", "tests.vorbis.interpreted", "tests/vorbis"]
        result = subprocess.run(
            [*command, "-p", "no:cacheprovider", "-n", "0"], cwd=ROOT, capture_output=True, text=True
        )
        assert result.returncode == 0, result.stdout + result.stderr
