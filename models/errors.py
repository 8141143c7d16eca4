"""The package's own errors and warnings."""


class InputError(ValueError):
    """The model, an option or a file is impossible or ambiguous."""


class ConvergenceError(RuntimeError):
    """A solve failed, or could not reach the accuracy that was asked for."""


class AccuracyWarning(UserWarning):
    """A value is less accurate, or less complete, than was asked for."""


class ModelWarning(UserWarning):
    """The equations were solved, but their assumptions do not hold for these parameters."""
