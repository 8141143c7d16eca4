"""Waves in time. Start at `adaptive`."""
