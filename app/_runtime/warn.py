"""Warnings that point at the user's line, however deep in the package they arise."""

import contextlib
import os
import warnings

_OWN_FILES = (os.path.dirname(os.path.dirname(__file__)), os.path.splitext(contextlib.__file__)[0])


def warn(message: str, category: type[Warning]) -> None:
    warnings.warn(message, category, skip_file_prefixes=_OWN_FILES)
