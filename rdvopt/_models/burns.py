"""Tidying a list of impulsive burns."""

import numpy as np

from rdvopt._arrays import Array

_VANISHED = 1e-6  # of the total


def merged(times: Array, burns: Array, apart: float, vanished: float = _VANISHED) -> tuple[Array, Array]:
    """In order, without those that have vanished, and with those no more than `apart` as one."""
    sizes = np.linalg.norm(burns, axis=1)
    kept = np.argsort(times, kind="stable")
    kept = kept[sizes[kept] > vanished * sizes.sum()]
    if not len(kept):
        return times[kept], burns[kept]
    firsts = np.flatnonzero(np.diff(times[kept], prepend=-np.inf) > apart)
    middles = np.add.reduceat((times * sizes)[kept], firsts) / np.add.reduceat(sizes[kept], firsts)
    return np.clip(middles, times.min(), times.max()), np.add.reduceat(burns[kept], firsts)
