"""From a judged point to a solution: the plan, the plans of its parts, and what their checks make of the status."""

import math
from contextvars import ContextVar
from typing import Any

import numpy as np

from rdvopt._algebra.contents import Contents, Included
from rdvopt._algebra.model import input_name
from rdvopt._clock import unhurried
from rdvopt._framework.bounds import gap_at
from rdvopt._framework.design import Posing, Question, Values, is_recipe, score_of
from rdvopt._framework.plan import Optimum, Plan
from rdvopt._framework.solution import Solution
from rdvopt._solvers.judge import Verdict
from rdvopt._solvers.status import Status

_SAME_COST = 1e-4  # the share by which a plan may cost otherwise than its model says

# For a subclass that hands its parent's `fly` plain values of its own: those that it was given.
optimum_in_flight: ContextVar[Optimum | None] = ContextVar("optimum_in_flight", default=None)


def solution_of(problem: Question, posing: Posing, verdict: Verdict, solver: str) -> Solution:
    contents, found = verdict.program.functions.contents, _at_the_point(verdict)
    objective, cost, values = verdict.program.report(verdict.x)
    found["_cost"] = cost
    if verdict.status.usable:
        optimum = Optimum(values, found.get("multipliers"), design=posing.design)
        optimum.is_amended = contents.is_amended
        with unhurried():
            plan = _flown(problem, contents, optimum)
        found |= {"plan": plan, "parts": _plans_of_parts(optimum)}
        found |= _in_view_of(plan, problem, posing.design, verdict, objective)
    return Solution(
        _source=problem,
        _posing=posing,
        _is_unbounded=verdict.is_unbounded,
        _is_amended=contents.is_amended,
        solver=solver,
        values=values,
        violation=verdict.violation if math.isfinite(verdict.violation) else None,
        **found,
    )


def _in_view_of(plan: Plan, problem: Question, design: Any, verdict: Verdict, modelled: float) -> dict[str, Any]:
    """The objective of a usable point, and what its plan makes of its status."""
    if plan.check and not plan.check.passed:
        return _failure(f"The plan failed its check: {plan.check.fault or plan.check.method}")
    program, objective = verdict.program, modelled
    flown = None if program.functions.contents.is_objective_replaced else problem._objective_of(plan)
    if flown is not None and problem._is_estimated:
        return {"objective": flown if (score := score_of(design)) is None else score, "_cost": flown}
    if (score := score_of(design)) is not None:
        return {"objective": score}
    if flown is not None:
        objective = flown
        if not abs(flown - modelled) <= _SAME_COST * program.objective_size(verdict.x) / program.weights.item(0):
            return _failure(f"The plan is not the model's answer: it costs {flown:.7g}, and that {modelled:.7g}.")
    found: dict[str, Any] = {"objective": objective}
    if gap := gap_at(verdict, objective, plan.lower_bound):
        if gap.is_false:
            return _failure(f"The objective, {objective:.9g}, is below its lower bound, {gap.bound:.9g}: one is wrong.")
        found["gap"] = gap.share
        if gap.is_closed:
            return found | {"status": Status.OPTIMAL, "message": "The objective meets its lower bound.", "proved": True}
    if is_recipe(design):
        above = f" It is {100 * gap.share:.3g} % above its lower bound." if gap and gap.share else ""
        return found | {"status": Status.FEASIBLE, "message": f"This plan is a fixed recipe, and no optimum.{above}"}
    return found


def _failure(message: str) -> dict[str, Any]:
    return {"status": Status.FAILED, "message": message}


def was_changed(values: Values, *names: str) -> bool:
    """Whether a subclass's `fly` has given its parent's other values than the model's, under any of these names."""
    given = optimum_in_flight.get()
    return given is not None and not all(np.array_equal(values.get(name, 0), given.get(name, 0)) for name in names)


def as_solved(part: Included, values: Values) -> Any:
    """A part's problem, with the values that the whole found for its fields."""
    inputs = {field: values[input_name(field)] for field in part.contents.inputs}
    return part.problem.replace(inputs) if inputs else part.problem


def _at_the_point(verdict: Verdict) -> dict[str, Any]:
    program, conditions = verdict.program, verdict.conditions
    weight, row_weights = program.weights.item(0), program.weights[1:]
    found: dict[str, Any] = {"status": verdict.status, "message": verdict.message, "proved": verdict.is_proved}
    found["residuals"] = program.by_constraint(program.constraints(verdict.x) / row_weights)
    if conditions:
        of_rows = program.by_constraint(conditions.rows * row_weights / weight)
        of_bounds = program.by_name(conditions.bounds / program.scales / weight, program.functions.variables)
        found |= {"stationarity": conditions.stationarity, "multipliers": of_rows | of_bounds}
    return found


def _flown(problem: Question, contents: Contents, optimum: Optimum) -> Plan:
    """The parts first, so that the whole's `fly` has their plans."""
    for name, part in contents.parts.items():
        own = optimum.part(name)
        own.design = part.design
        own.is_amended = True
        own.plan = _flown(as_solved(part, own), part.contents, own)
        optimum._parts[name] = own
    for piece in contents.pieces.values():
        for name, flown in piece.fly(optimum).items():
            optimum._parts[name] = own = optimum.part(name)
            own.plan = flown
    token = optimum_in_flight.set(Optimum(optimum, design=optimum.design))
    try:
        plan = problem.fly(optimum)
    finally:
        optimum_in_flight.reset(token)
    if plan.lower_bound is not None and contents.is_objective_replaced:
        plan = plan.model_copy(update={"lower_bound": None})  # it was a bound on the parent's objective
    parts = {name: each.plan for name, each in optimum._parts.items() if each.plan}
    return _with_parts(plan, parts) if parts else plan


def _with_parts(plan: Plan, parts: dict[str, Plan]) -> Plan:
    """With their warnings and their worst check; and their burns and delta-v, unless it has its own."""
    checks = [each.check for each in (plan, *parts.values()) if each.check]
    told = (f"{name}: {text}" for name, own in parts.items() for text in own.warnings if text not in plan.warnings)
    changes: dict[str, Any] = {
        "check": min(
            checks, key=lambda each: (each.passed, each is not plan.check, -(each.position_miss or 0)), default=None
        ),
        "warnings": (*plan.warnings, *told),
    }
    if plan.delta_v is None and (totals := [each.delta_v for each in parts.values() if each.delta_v is not None]):
        changes["delta_v"] = math.fsum(totals)
    if plan.burns is None and any(each.burns is not None for each in parts.values()):
        burns = ((name, burn) for name, own in parts.items() for burn in own.burns or ())
        changes["burns"] = tuple(burn.model_copy(update={"part": name}) for name, burn in burns)
    return plan.model_copy(update=changes)


def _plans_of_parts(optimum: Optimum) -> dict[str, Plan]:
    plans: dict[str, Plan | None] = {}
    for name, own in optimum._parts.items():
        plans |= {name: own.plan} | {f"{name}.{inner}": plan for inner, plan in _plans_of_parts(own).items()}
    return {name: plan for name, plan in plans.items() if plan}
