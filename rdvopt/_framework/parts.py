"""A solution as the parts and the pieces of its model see it, and the designs that they then ask for."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from rdvopt._algebra.contents import Contents
from rdvopt._errors import InputError
from rdvopt._framework.building import pieces_in
from rdvopt._framework.design import Question
from rdvopt._framework.flying import as_solved
from rdvopt._framework.plan import Optimum, Plan
from rdvopt._framework.solution import Solution
from rdvopt._solvers.status import Status


def refined(solution: Solution, contents: Contents, designs: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """The `designs` of a model's pieces and parts, with some refined. A part that failed its check goes first."""

    def of_pieces() -> Iterator[dict[str, Any]]:
        for changed in _refined_pieces(solution, contents):
            yield {**designs, **changed}

    def of_parts() -> Iterator[dict[str, Any]]:
        for name, design in _refined_parts(solution, contents, ""):
            yield {key: each for key, each in designs.items() if not key.startswith(f"{name}.")} | {name: design}

    checks = [plan.check for name, plan in solution.parts.items() if name in contents.parts]
    is_a_part_at_fault = any(check and not check.passed for check in checks)
    return itertools.chain(of_parts(), of_pieces()) if is_a_part_at_fault else itertools.chain(of_pieces(), of_parts())


def _refined_pieces(solution: Solution, contents: Contents) -> Iterator[dict[str, Any]]:
    """Every piece's first refinement together, then every second, and so on."""
    offers = {prefix + piece.key: piece.refine(within(solution, prefix)) for prefix, piece in pieces_in(contents)}
    for designs in itertools.zip_longest(*offers.values()):
        yield {key: design for key, design in zip(offers, designs, strict=True) if design is not None}


def redesigned(contents: Contents, earlier: Solution) -> Iterator[str]:
    """The members of the pieces that have another design than in an earlier solution."""
    before = earlier._posing.parts if earlier._posing else {}
    for prefix, piece in pieces_in(contents):
        if piece.design is not before.get(prefix + piece.key):
            yield from (prefix + name for name in piece.members)


def within(whole: Solution, prefix: str) -> Solution:
    """Under the names of the model that has this prefix."""

    def own(named: Mapping[str, Any]) -> dict[str, Any]:
        return {name.removeprefix(prefix): value for name, value in named.items() if name.startswith(prefix)}

    return replace(whole, values=own(whole.values), multipliers=own(whole.multipliers), parts=own(whole.parts))


def _refined_parts(solution: Solution, contents: Contents, prefix: str) -> Iterable[tuple[str, Any]]:
    """Those of the first part that has any, so that the parts take turns and their designs do not multiply."""
    for name, part in contents.parts.items():
        own = of_part(solution, prefix + name, part.problem)
        problem = part.problem
        with contextlib.suppress(InputError):  # a field that a failed solve left out of its range
            problem = as_solved(part, own.values)
        designs = [(prefix + name, each) for each in type(problem).refine(problem, part.design, own)]
        if designs := designs or list(_refined_parts(solution, part.contents, f"{prefix}{name}.")):
            return designs
    return ()


def of_part(whole: Solution, name: str, problem: Question) -> Solution:
    """A solution as a part sees it. Its plan may be sound though another part's has failed."""
    own, plan = Optimum(whole.values, whole.multipliers).part(name), whole.parts.get(name)
    is_sound = plan is not None and (plan.check is None or plan.check.passed)
    status = Status.FEASIBLE if is_sound and not whole.status.usable else whole.status
    return replace(
        whole,
        _source=problem,
        _posing=None,
        _is_amended=True,
        status=status,
        objective=None,
        plan=plan or Plan(),
        values=dict(own),
        multipliers=dict(own.multipliers),
        parts=within(whole, f"{name}.").parts,
    )
