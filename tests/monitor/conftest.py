import pytest

from tests.monitor.processes import start_monitor
from tests.server import serve

__all__ = ["serve", "start_monitor"]


def pytest_itemcollected(item):
    """Starting a monitor or a browser takes a second or more."""
    if {"start_monitor", "page"} & set(item.fixturenames):
        item.add_marker(pytest.mark.slow)
