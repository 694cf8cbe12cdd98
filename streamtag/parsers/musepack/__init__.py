"""Musepack."""
