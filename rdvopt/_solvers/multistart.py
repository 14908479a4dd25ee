"""Seeded multistart around any solver."""

from dataclasses import dataclass, fields

import numpy as np

from rdvopt._algebra.program import Program
from rdvopt._algebra.scaled import ScaledProgram
from rdvopt._arguments import require_count
from rdvopt._errors import InputError
from rdvopt._solvers import base
from rdvopt._solvers.base import Outcome, Solver, Start

_MOST_STARTS = 100_000
_MOST_NUMBERS = 100_000_000  # in all the starts together


@dataclass(frozen=True)
class Multistart(Solver):
    """Run a solver from the problem's own starts and from `starts` more, and keep the best.

    The extra starts are a Latin hypercube over the bounds. Where a variable has none, they are within its reach of
    the guess, or else within three scales. Common options may be given here or to the inner solver.

    Attributes:
        solver: The inner one, by name or as an object.
        starts: How many to add, up to 100,000.
        seed: For choosing them.
    """

    solver: str | Solver = "ipopt"
    starts: int = 20
    seed: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("starts", self.starts, least=1)
        if self.starts > _MOST_STARTS:
            raise InputError(f"starts is {self.starts:,}, and the limit is {_MOST_STARTS:,}.")
        require_count("seed", self.seed)
        common = fields(Solver)
        given = {each.name: value for each in common if (value := getattr(self, each.name)) not in (each.default, {})}
        inner = base.solver(self.solver, **given)
        object.__setattr__(self, "solver", inner)
        for each in common:
            object.__setattr__(self, each.name, getattr(inner, each.name))

    @property
    def name(self) -> str:
        return f"multistart({base.solver(self.solver).name})"

    def minimize(self, program: Program, start: Start) -> Outcome:
        return base.solver(self.solver).minimize(program, start)

    def _check_options(self) -> None:
        base.solver(self.solver)._check_options()

    def _starts(self, program: ScaledProgram, given: list[Start]) -> list[Start]:
        if self.starts > (most := _MOST_NUMBERS // max(program.size, 1)):
            raise InputError(f"starts is {self.starts:,}, and the limit for {program.size:,} variables is {most:,}.")
        reach = np.where(np.isfinite(program.reach), program.reach, 3)
        low = np.where(np.isfinite(program.lower), program.lower, program.guess - reach)
        high = np.where(np.isfinite(program.upper), program.upper, program.guess + reach)
        random = np.random.default_rng(self.seed)
        strata = random.permuted(np.tile(np.arange(self.starts), (program.size, 1)), axis=1).T
        shares = (strata + random.random(strata.shape)) / self.starts
        return [*given, *(Start(low + share * (high - low)) for share in shares)]
