import pytest

from tests.ports import free_port


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
def url(port):
    return f"rtp://127.0.0.1:{port}"
