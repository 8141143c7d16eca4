"""Warnings that point at the user's line."""

from tunedwaves.models.errors import warn as warn
