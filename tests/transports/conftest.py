import pytest

from tests.server import Authority, serve

__all__ = ["serve"]


@pytest.fixture(scope="session")
def authority(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("authority"))
