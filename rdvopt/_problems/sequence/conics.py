"""A model has each planet on one conic, and far from the body no floor. It is solved again where either shows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rdvopt._arrays import Array
from rdvopt._framework.solution import Solution
from rdvopt._problems.sequence.chain import Chain
from rdvopt._problems.sequence.itinerary import floor_of
from rdvopt._problems.sequence.transcription import is_close

_MOST_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class Conics:
    """When each leg's origin and target touch the conics that stand for them."""

    departure: Array
    arrival: Array
    rounds: int
    has_a_floor: bool
    """Whether its arcs are kept above the ground, however far from that the targets are."""


def closer_conics(chain: Chain, conics: Conics | None, solution: Solution) -> Iterator[Conics]:
    rounds, has_a_floor = (conics.rounds, conics.has_a_floor) if conics else (0, is_close(chain))
    if solution.check is None or rounds >= _MOST_ROUNDS:
        return
    is_off = chain.planets and not (solution.check.passed and conics)
    needs_a_floor = not (solution.check.passed or has_a_floor) and _lowest_radius(solution) < floor_of(chain.rules)
    if is_off or needs_a_floor:
        dates = np.atleast_1d(solution["departure"]), np.atleast_1d(solution["arrival"])
        yield Conics(*dates, rounds + 1, has_a_floor or needs_a_floor)


def _lowest_radius(solution: Solution) -> float:
    return float(np.reshape(solution["arcs"], (-1, 7))[:, 6].min())
