from tests.server import serve

__all__ = ["serve"]
