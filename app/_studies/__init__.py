"""Verbs that solve many times."""
