"""How the user's `rtol` is shared out among the steps that add to an error."""

# Rounding in ln w leaves about this much, so no step aims lower unless the user does.
_FINEST = 1e-9
# The error allowed in each quantity of order 1, in units of rtol.
ALLOWANCES = {"log_size": 1.0, "log_variance": 1.0, "log_w": 10.0, "log_shape": 100.0}
# A newcomer's odds are an integral of w, and so are allowed what w is.
ODDS = ALLOWANCES["log_w"]
# In a search for a speed: the miss in the size. With the solve's own share, a tenth is left in reserve.
SEARCH_MISS = 0.3
# In time: the error in space. The steps get the rest.
SPACE = 0.5
# In the spectrum of a slow wave: the steps over a period. The rest is for w and the ends.
PERIOD = 0.5


def _share(rtol: float, share: float) -> float:
    return max(share * rtol, min(rtol, _FINEST))


def field_tolerance(rtol: float) -> float:
    """From order 2, the error allowed in logarithms of densities and moments, and in correlations."""
    return 0.1 * rtol**0.5


def for_search(rtol: float) -> float:
    """Each solve in a search for a speed."""
    return _share(rtol, 0.6)


def for_speed(rtol: float) -> float:
    """A speed that is found only to compute rates at it, which magnify its error up to threefold."""
    return _share(rtol, 0.2)


def for_newcomer(rtol: float) -> float:
    """The tails of the density, where a newcomer of large effect arises."""
    return max(rtol / 10, _FINEST)


def for_reference(rtol: float) -> float:
    """Order 1 where it is cheap beside what is built on it, or measured against it."""
    return max(rtol / 100, _FINEST)


def for_ends(rtol: float) -> float:
    """What the ends of a mesh cut off, which falls exponentially with their distance."""
    return rtol / 100


def for_algebra(rtol: float, amplification: float = 100.0) -> float:
    """The residual of a fixed point, which magnifies it by `amplification`."""
    return max(min(rtol / 100, 1e-6) / amplification, 1e-15)


def for_part(rtol: float) -> float:
    """A step whose error should not show in the whole."""
    return rtol / 10


def for_steps(rtol: float) -> tuple[float, float]:
    """The tightest and the loosest first tolerance of a time step. The errors of many steps add up."""
    return 1e-4 * rtol, 0.01 * rtol


def marking_level(worst: float, excess: float, rtol: float) -> float:
    """The indicator above which a cell is refined, where the error is `excess` times too large.

    Pollution from a very rough cell says little about the smooth ones, so the level has a floor.
    """
    return max(worst / (5 * excess), min(0.1 * rtol, 0.03 * worst))
