"""Waves in time. What `transient` and `diversity` share stands at the top."""
