"""Transports move bytes. They know nothing of audio."""
