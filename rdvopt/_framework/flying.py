"""From a judged point to a solution: the plan, the plans of its parts, and what their checks make of the status."""

import math
from contextvars import ContextVar
from typing import Any

from rdvopt._algebra.contents import Contents, Included
from rdvopt._algebra.model import input_name
from rdvopt._clock import unhurried
from rdvopt._framework.design import Posing, Question, Values, score_of
from rdvopt._framework.plan import Optimum, Plan
from rdvopt._framework.solution import Solution
from rdvopt._solvers.judge import Verdict
from rdvopt._solvers.optimality import GAP
from rdvopt._solvers.status import Status

# For a subclass that hands its parent's `fly` plain values of its own.
design_in_flight: ContextVar[Any] = ContextVar("design_in_flight", default=None)


def solution_of(problem: Question, posing: Posing, verdict: Verdict, solver: str) -> Solution:
    program, status, message = verdict.program, verdict.status, verdict.message
    contents, found = program.functions.contents, _at_the_point(verdict)
    objective, cost, values = program.report(verdict.x)
    if (score := score_of(posing.design)) is not None:
        objective = score
    if status.usable:
        optimum = Optimum(values, found.get("multipliers"), design=posing.design)
        optimum.is_amended = contents.is_amended
        with unhurried():
            plan = _flown(problem, contents, optimum)
        found |= {"plan": plan, "parts": _plans_of_parts(optimum)}
        if plan.check and not plan.check.passed:
            status, message = Status.FAILED, f"The plan failed its check: {plan.check.fault or plan.check.method}"
        elif meets_its_bound(objective, plan):
            status, message = Status.OPTIMAL, "The objective meets its lower bound."
            objective = max(objective, plan.lower_bound or 0)  # the tolerance on the constraints can put it just below
    return Solution(
        _source=problem,
        _posing=posing,
        _is_unbounded=verdict.is_unbounded,
        _is_amended=contents.is_amended,
        _cost=cost,
        status=status,
        message=message,
        solver=solver,
        objective=objective if status.usable else None,
        values=values,
        violation=verdict.violation if math.isfinite(verdict.violation) else None,
        **found,
    )


def meets_its_bound(objective: float | None, plan: Plan) -> bool:
    if objective is None or plan.lower_bound is None:
        return False
    return abs(objective - plan.lower_bound) <= GAP * abs(objective)


def as_solved(part: Included, values: Values) -> Any:
    """A part's problem, with the values that the whole found for its fields."""
    inputs = {field: values[input_name(field)] for field in part.contents.inputs}
    return part.problem.replace(inputs) if inputs else part.problem


def _at_the_point(verdict: Verdict) -> dict[str, Any]:
    program, conditions = verdict.program, verdict.conditions
    weight, row_weights = program.weights.item(0), program.weights[1:]
    found: dict[str, Any] = {"residuals": program.by_constraint(program.constraints(verdict.x) / row_weights)}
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
    token = design_in_flight.set(optimum.design)
    try:
        plan = problem.fly(optimum)
    finally:
        design_in_flight.reset(token)
    if plan.lower_bound is not None and contents.is_objective_replaced:
        plan = plan.model_copy(update={"lower_bound": None})  # it was a bound on the parent's objective
    parts = {name: each.plan for name, each in optimum._parts.items() if each.plan}
    return _with_parts(plan, parts) if parts else plan


def _with_parts(plan: Plan, parts: dict[str, Plan]) -> Plan:
    """With their warnings and the first check that fails; and their burns and delta-v, unless it has its own."""
    checks = [each.check for each in (plan, *parts.values()) if each.check]
    changes: dict[str, Any] = {
        "check": min(checks, key=lambda each: each.passed, default=None),
        "warnings": (*plan.warnings, *(f"{name}: {text}" for name, own in parts.items() for text in own.warnings)),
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
