"""The seed of a verb that simulates."""

import secrets
from typing import Any

from tunedwaves._runtime.rank_group import RankGroup
from tunedwaves.models import checks
from tunedwaves.models.errors import InputError


def choose_seed(seed: object, comm: Any, checkpoint: object = None) -> int:
    """Collective. For None, all ranks get one fresh seed, which the result keeps."""

    def own() -> int:
        if seed is not None:
            return checks.whole("seed", seed, 0, 2**63 - 1)
        if checkpoint is not None:
            raise InputError("a run with a checkpoint needs a number as its seed, or it could never resume")
        return secrets.randbits(32)

    group = RankGroup(comm)
    return group.gather(own)[0 if seed is None else group.rank]
