"""Operators and fields whose parameters change with time."""
