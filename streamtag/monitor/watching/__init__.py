"""Keeping many stations connected in one process."""
