"""Delivering the monitor's events to webhook URLs."""
