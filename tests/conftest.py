import os
import uuid
from collections import Counter

import pytest
from hypothesis import HealthCheck, settings

from tests.support import PATIENCE

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config):
    if config.option.timeout is None:
        config.option.timeout = 4 * PATIENCE


@pytest.hookimpl(tryfirst=True)
def pytest_xdist_auto_num_workers(config):
    """No workers for named files, or for `-s`, whose output they would hide. None means one for each core."""
    names_files = all(argument.partition("::")[0].endswith(".py") for argument in config.args)
    return 0 if names_files or config.option.capture == "no" else None


def pytest_collection_modifyitems(config, items):
    """Workers start on the files with the largest share of slow tests, so that they end together."""
    if hasattr(config, "workerinput"):
        tests = Counter(item.path for item in items)
        slow = Counter(item.path for item in items if item.get_closest_marker("slow"))
        items.sort(key=lambda item: (-slow[item.path] / tests[item.path], item.path))


@pytest.fixture(params=["asyncio", "trio"])
def anyio_backend(request):
    return request.param


@pytest.fixture(autouse=True, scope="session")
def _no_proxy():
    """Traffic stays on loopback whatever the machine's proxy is."""
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.lower().endswith("_proxy"):
                patch.delenv(name)
        yield


@pytest.fixture(autouse=True)
def _own_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp() / f"cache-{uuid.uuid4()}"))
