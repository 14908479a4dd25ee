import itertools

import numpy as np

from rdvopt._native.bands import relax
from rdvopt._native.loops import compiled_lean
from rdvopt._native.tiles import LANES


@compiled_lean
def natively(least, first, first_shift, second, second_shift, weight):
    relax(least, first, first_shift, second, second_shift, weight)


def test_its_instructions_do_what_its_python_does():
    random = np.random.default_rng(0)
    for shifts in itertools.product([-1000, -LANES, -LANES + 1, -3, 0, 5, LANES - 1, LANES], repeat=2):
        bands = np.where(random.random((3, LANES)) < 0.2, np.inf, random.normal(size=(3, LANES))).astype(np.float32)
        found, expected = bands[0].copy(), bands[0].copy()
        natively(found, bands[1], shifts[0], bands[2], shifts[1], 0.3)
        relax(expected, bands[1], shifts[0], bands[2], shifts[1], 0.3)
        assert found.tolist() == expected.tolist(), shifts
