"""Samples that are in step with no orbit's period."""

import numpy as np

from rdvopt._arrays import Array

_GOLDEN = 0.618034


def scattered(count: int, width: float = 1.0) -> Array:
    """From zero up to a width, spread evenly but in no order."""
    return np.arange(count, dtype=np.float64) * _GOLDEN % width
