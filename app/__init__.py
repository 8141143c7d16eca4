"""Noisy travelling waves in evolution and ecology, solved by finite elements.

The names in ``__all__`` are the public interface. Everything else, the subpackages included, is private.
"""

import lazy_loader as _lazy_loader

from tunedwaves._runtime.faults import guard_script as _guard_script

__version__ = "0.2.0"

# `__init__.pyi` lists the public names. Each loads when first used, so a command pays only for its own verb.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)

_guard_script()
