"""Replicates of an evolution experiment, or of an invasion, from their first day."""
