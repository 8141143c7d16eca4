"""The package's own errors and warnings."""

import contextlib
import os
import sys
import warnings


class InputError(ValueError):
    """The model, an option or a file is impossible or ambiguous."""


class ConvergenceError(RuntimeError):
    """A solve failed, or could not reach the accuracy that was asked for."""


class AccuracyWarning(UserWarning):
    """A value is less accurate, or less complete, than was asked for."""


class ModelWarning(UserWarning):
    """The equations were solved, but their assumptions do not hold for these parameters."""


def warn(message: str, category: type[Warning]) -> None:
    """Points at the user's line, however deep in the package the warning arises."""
    # In a checkout, the layers are not in one folder.
    layers = [name for name in sys.modules if name.partition(".")[0] == "tunedwaves" and name.count(".") < 2]
    own = [folder for name in layers for folder in getattr(sys.modules[name], "__path__", ())]
    warnings.warn(message, category, skip_file_prefixes=(*own, os.path.splitext(contextlib.__file__)[0]))
