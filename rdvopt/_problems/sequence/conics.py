"""A model has each planet on one conic. It is solved again on those of its answer's dates, until they agree."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rdvopt._arrays import Array
from rdvopt._framework.solution import Solution
from rdvopt._problems.sequence.chain import Chain

_MOST_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class Conics:
    """When each leg's origin and target touch the conics that stand for them."""

    departure: Array
    arrival: Array
    rounds: int


def closer_conics(chain: Chain, conics: Conics | None, solution: Solution) -> Iterator[Conics]:
    rounds = conics.rounds if conics else 0
    is_off = solution.check is not None and not (solution.check.passed and conics)
    if chain.planets and is_off and rounds < _MOST_ROUNDS:
        yield Conics(np.atleast_1d(solution["departure"]), np.atleast_1d(solution["arrival"]), rounds + 1)
