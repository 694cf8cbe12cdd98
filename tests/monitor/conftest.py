from tests.monitor.processes import start_monitor
from tests.server import serve

__all__ = ["serve", "start_monitor"]
