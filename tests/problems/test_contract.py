"""What the framework promises of every problem, built in or not. A new problem joins by its name in CASES."""

import functools
import signal
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import casadi
import numpy as np
import pytest

import rdvopt

EXAMPLES = Path(__file__).parents[2] / "examples"


class Hop(rdvopt.Problem):
    """From rest to rest along a line against a steady wind, written from the public pieces alone."""

    distance: rdvopt.Length = 1000.0
    duration: rdvopt.Duration = 100.0
    wind: rdvopt.Acceleration = 0.3

    def designs(self, search):
        return [len(search.burns)] if search.burns else [4, 2]

    def refine(self, design, solution):
        return [design + 1] if design == 2 else []

    def formulate(self, model):
        count, end = model.design, self.duration
        times = model.variable("burn_times", size=count, lower=0, upper=end, guess=np.linspace(0, end, count))
        burns = casadi.reshape(model.variable("burns", size=3 * count, guess=1, scale=10), 3, -1)
        model.subject_to("in_order", casadi.diff(times) >= 0)
        model.subject_to("stops", casadi.sum2(burns) == casadi.DM([0, self.wind * end, 0]), scale=10)
        wanted = casadi.vertcat(self.distance, self.wind * end**2 / 2, 0)
        model.subject_to("arrives", burns @ (end - times) == wanted, scale=self.distance)
        sizes = casadi.sqrt(casadi.sum1(burns**2) + model.smoothing("rounding", [1e-1, 1e-3]) ** 2)
        model.minimize(model.output("total_delta_v", casadi.sum2(sizes)), scale=10)

    def fly(self, values):
        burns = rdvopt.Burns.of(values["burn_times"], values["burns"])
        end = (self.duration - burns.times) @ burns.vectors - [0, self.wind * self.duration**2 / 2, 0]
        miss = np.linalg.norm(end - [self.distance, 0, 0])
        return rdvopt.Plan(
            delta_v=burns.delta_v,
            burns=[
                rdvopt.Burn(spacecraft="1", time=t, delta_v=v, frame="inertial") for t, v in zip(*burns, strict=True)
            ],
            check=rdvopt.Check(passed=miss < 0.01, method="added up", position_miss=miss),
        )


class Case(NamedTuple):
    example: str | None
    changes: dict[str, Any]
    nearby: dict[str, Any]
    quantity: Callable[[Any], Any]
    """From a model or a solution, to something that the optimum wants smaller."""
    step: float
    """By how much it can well be larger."""
    sense: int = 1
    """Of the objective: -1 for a maximum."""


def first_burn(named):
    return named["burn_times"][0]


def one_spacecraft(problem):
    return {"spacecraft": problem.spacecraft[2:3], "forces": ["j2"]}


def as_a_campaign(tour):
    fields = {"window": ["MJD 61000", "MJD 61600"], "flight_time": tour.flight_time, "initial_wait": True}
    return rdvopt.Campaign(catalog=tour.catalog[["M1", "M60", "M84", "M34"]], spacecraft=2, **fields)


CASES = {
    "rendezvous-orbit": Case(
        "rendezvous-orbit", {}, {"fleet.0.weight": 1.05}, lambda named: named["inclination"], 0.02
    ),
    "relative-transfer": Case("relative-fuel", {"max_acceleration": None}, {"duration": 5620.0}, first_burn, 200),
    "relative-thrust": Case("relative-fuel", {}, {"duration": 5620.0}, first_burn, 50),
    "formation": Case("formation-heo", one_spacecraft, {"body.j2": 1.09e-3}, first_burn, 2000),
    "safe-approach": Case(
        "safe-approach", {"strategy": "optimal", "keep_out": 0}, {"start.height": -101}, first_burn, 900
    ),
    "sequence": Case("sequence", {}, {"flight_time": ["90 d", "298 d"]}, lambda named: named["arrival"][0], 5e5),
    "tour": Case(
        "tour",
        {"visits": 3, "beam_width": 30, "keep": 1, "initial_wait": True, "window": ["MJD 61000", "MJD 61600"]},
        {"flight_time": ["60 d", "355 d"]},
        first_burn,
        5e5,
    ),
    "campaign": Case("tour", as_a_campaign, {"flight_time": ["60 d", "355 d"]}, first_burn, 5e5),
    "low-thrust": Case(
        "low-thrust",
        {"window": ["2028-10-10", "2029-11-13"], "initial_wait": False, "flight_time": None},
        {"max_thrust": 0.302},
        lambda named: named["total_delta_v"],
        5,
        -1,
    ),
    "a user's": Case(None, {}, {"distance": 1010.0}, first_burn, 5),
}
every_problem = pytest.mark.parametrize("name", CASES)


@functools.cache
def problem_of(name):
    case = CASES[name]
    problem = rdvopt.load(EXAMPLES / f"{case.example}.toml") if case.example else Hop()
    changes = case.changes(problem) if callable(case.changes) else case.changes
    return changes if isinstance(changes, rdvopt.Problem) else problem.replace(changes)


@functools.cache
def solution_of(name):
    solution = problem_of(name).solve()
    assert solution.status == "optimal"
    return solution


def subclassed(name, **methods):
    problem = problem_of(name)
    kind = type("Amended", (type(problem),), {"__module__": __name__, **methods})
    return kind(**{field: getattr(problem, field) for field in type(problem).model_fields})


def amended(name, amend):
    def formulate(self, model):
        type(problem_of(name)).formulate(self, model)
        amend(model)

    return subclassed(name, formulate=formulate)


def is_flown(solution):
    return solution.status.usable and solution.check.passed


def test_every_built_in_problem_is_here_and_keeps_to_the_one_loop():
    kinds = [getattr(rdvopt, name) for name in rdvopt.__all__]
    built_in = {kind for kind in kinds if isinstance(kind, type) and issubclass(kind, rdvopt.Problem)} - {
        rdvopt.Problem
    }
    assert built_in <= {type(problem_of(name)) for name in CASES}
    assert all(kind.solve is rdvopt.Problem.solve for kind in built_in)


@pytest.mark.slow
@every_problem
@pytest.mark.parametrize("stored", [False, True])
def test_a_warm_start(name, stored):
    nearby, earlier = problem_of(name).replace(CASES[name].nearby), solution_of(name)
    cold = nearby.solve()
    warm = nearby.solve(start=rdvopt.Solution.from_json(earlier.to_json()) if stored else earlier)
    assert warm.status == "optimal"
    assert warm.objective == pytest.approx(cold.objective, rel=1e-5)
    # The global search is a cone program, or else many solves.
    assert warm.evaluations < cold.evaluations or name == "safe-approach" or not warm.assisted_by


@pytest.mark.parametrize("name", [name for name in CASES if name not in ("low-thrust", "campaign")])
def test_a_start_from_burns(name):
    best = solution_of(name)
    burns = [burn.model_dump(include={"time", "delta_v", "frame", "spacecraft"}) for burn in best.burns or ()]
    burns = burns or list(zip(best["burn_times"], best["burns"], strict=True))
    solution = problem_of(name).solve(start=burns)
    assert is_flown(solution)
    assert solution.objective == pytest.approx(best.objective, rel=1e-5)


def solved_until(name, stop, **options):
    """With a callback that does something at its first call. Also how often it was called."""
    calls = []

    def callback(iterate):
        calls.append(iterate)
        return stop()

    solution = problem_of(name).solve(rdvopt.Ipopt(callback=callback, **options))
    is_proved = solution.lower_bound and solution.objective <= solution.lower_bound * (1 + 1e-6)
    assert solution.status in ("feasible", "failed") or is_proved
    assert is_flown(solution) or not solution.status.usable
    return solution, len(calls), is_proved


@every_problem
def test_a_callback_ends_the_search(name):
    solution, calls, is_proved = solved_until(name, lambda: True)
    assert calls == 1
    assert is_proved or "callback" in solution.message


@every_problem
def test_a_time_limit_ends_the_search(name):
    solution_of(name)
    solution, calls, is_proved = solved_until(name, lambda: time.sleep(0.3), time_limit=0.3)
    assert calls <= 1
    assert is_proved or "time limit" in solution.message


@every_problem
def test_ctrl_c_ends_the_search(name, monkeypatch):
    monkeypatch.setattr("rdvopt._clock._WORTH_SAVING", 0)
    solution, calls, _ = solved_until(name, lambda: signal.raise_signal(signal.SIGINT))
    assert solution.interrupted
    assert calls == 1


@every_problem
def test_an_added_constraint(name):
    case, free = CASES[name], solution_of(name)
    least = case.quantity(free) + case.step
    solution = amended(
        name, lambda model: model.subject_to("more", case.quantity(model) >= least, scale=case.step)
    ).solve()
    assert solution.status == "optimal"
    assert is_flown(solution)
    assert case.quantity(solution) >= least - 1e-5 * case.step
    dearer = (solution.objective / free.objective) ** case.sense
    assert 1 - 1e-6 <= dearer <= 1.5
    assert "passed over" not in str(set(solution.warnings) - set(free.warnings))


@every_problem
def test_another_objective(name):
    case, free = CASES[name], solution_of(name)
    wanted = case.quantity(free) + case.step

    def objective(named):
        return named["total_delta_v"] / free.delta_v + ((case.quantity(named) - wanted) / case.step) ** 2

    solution = amended(name, lambda model: model.minimize(objective(model), scale=1)).solve()
    assert is_flown(solution)
    assert solution.objective == pytest.approx(objective(solution))
    assert solution.objective < objective(free) - 0.5
    assert solution.lower_bound is None


@every_problem
def test_a_maximum(name):
    free = solution_of(name)
    solution = amended(name, lambda model: model.maximize(-model["total_delta_v"], scale=free.delta_v)).solve()
    assert is_flown(solution)
    assert solution.objective == pytest.approx(-free.delta_v, rel=1e-5)


@every_problem
def test_a_failing_fly(name):
    def fly(self, values):
        plan = type(problem_of(name)).fly(self, values)
        return plan.model_copy(update={"check": rdvopt.Check(passed=False, method="by eye", fault="it looks wrong.")})

    solution = subclassed(name, fly=fly).solve()
    assert solution.status == "failed"
    assert solution.objective is None
    assert "it looks wrong" in solution.message


class Twice(rdvopt.Problem):
    problem: rdvopt.Problem
    sense: int = 1

    def formulate(self, model):
        parts = [model.include(name, self.problem) for name in ("one", "other")]
        (model.minimize if self.sense > 0 else model.maximize)(sum(part.objective for part in parts))


@pytest.mark.slow
@every_problem
def test_inclusion(name):
    alone, whole = solution_of(name), Twice(problem=problem_of(name), sense=CASES[name].sense).solve()
    assert is_flown(whole)
    assert whole.objective == pytest.approx(2 * alone.objective, rel=1e-5)
    assert whole.delta_v == pytest.approx(2 * alone.delta_v, rel=1e-5)
    plans = [whole.parts["one"], whole.parts["other"]]
    assert len(whole.burns or ()) == sum(len(plan.burns or ()) for plan in plans)
    assert [type(plan) for plan in plans] == [type(alone.plan)] * 2
    assert len(whole.parts) == 2 * (1 + len(alone.parts))
    assert rdvopt.Solution.from_json(whole.to_json()).parts["one"].delta_v == whole.parts["one"].delta_v


@every_problem
def test_a_sensitivity_agrees_with_solving_again(name):
    field = next(iter(CASES[name].nearby)).replace("flight_time", "body.mu")
    problem, solution = problem_of(name), solution_of(name)
    value = functools.reduce(
        lambda each, key: each[int(key)] if key.isdigit() else getattr(each, key), field.split("."), problem
    )
    up, down = (problem.replace({field: value * (1 + share)}).solve().objective for share in (1e-4, -1e-4))
    expected = (up - down) / (2e-4 * value)
    assert solution.sensitivity(field) == pytest.approx(expected, rel=0.02, abs=1e-5 * solution.objective / abs(value))


@pytest.mark.slow
@every_problem
def test_a_sweep_from_its_neighbours_finds_what_each_solve_does(name):
    problem, nearby = problem_of(name), CASES[name].nearby
    warm, cold = (rdvopt.sweep(problem, [nearby, nearby], warm_start=flag) for flag in (True, False))
    assert list(warm["status"]) == ["optimal"] * 2
    assert list(warm["objective"]) == pytest.approx(list(cold["objective"]), rel=1e-5)


def spoilt(name, change):
    """A subclass whose `fly` gives its parent's other values than the model's."""

    class Spoilt(type(problem_of(name)), abstract=True):
        def fly(self, values):
            return super().fly({key: change(key, value) for key, value in values.items()})

    return Spoilt(**dict(problem_of(name))).solve(start=solution_of(name))


THRUST = {
    "rendezvous-orbit": ["periapsis_radius"],
    "relative-transfer": ["burn", "burns"],
    "relative-thrust": ["arc_length", "arcs"],
    "formation": ["3.burn", "3.burns", "burns"],
    "safe-approach": ["burn", "burns"],
    "sequence": ["burns", "arcs", "flight_time", "arrival"],
    "tour": ["burns"],
    "campaign": ["burns", "arrival"],
    "low-thrust": [],  # whose flight is flown, and spoilt, in the tests of Flight
    "a user's": ["burns"],
}


@pytest.mark.parametrize(("name", "value"), [(name, value) for name in CASES for value in THRUST[name]])
@pytest.mark.parametrize("share", [0.5, 0.9995])
def test_a_spoilt_plan_fails(name, value, share):
    assert value in solution_of(name).values
    share = 0.98 if name == "rendezvous-orbit" else share  # any orbit can be met, and at the best the cost is level
    solution = spoilt(name, lambda key, each: share * each if key == value else each)
    assert (solution.status, solution.objective) == ("failed", None)
    assert "failed its check" in solution.message or "not the model's answer" in solution.message
