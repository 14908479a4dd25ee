"""Constraints and compositions that the built-in problems were not written for."""

import casadi
import numpy as np
import pytest

import rdvopt


def like(kind, problem, **changes):
    return kind(**{field: getattr(problem, field) for field in type(problem).model_fields} | changes)


class Curfew(rdvopt.SafeApproach):
    earliest: rdvopt.Duration = 0.0
    latest: rdvopt.Duration = 1e6

    def formulate(self, model):
        super().formulate(model)
        model.subject_to("not_before", model["burn_times"][0] >= self.earliest)
        model.subject_to("not_after", model["burn_times"][-1] <= self.latest)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "best"), [({"latest": 43000}, 0.031109), ({"window": [600, 44000], "earliest": 27000}, 0.03545)]
)
def test_an_approach_with_limits_on_its_times(examples, changes, best):
    problem = like(Curfew, rdvopt.load(examples / "safe-approach.toml"), strategy="optimal", keep_out=0, **changes)
    solution = problem.solve()
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(best, rel=2e-4)
    assert all(problem.earliest - 0.1 <= burn.time <= problem.latest + 0.1 for burn in solution.burns)


def test_an_approach_with_a_limit_on_its_times_keeps_out(examples):
    problem = like(Curfew, rdvopt.load(examples / "safe-approach.toml"), strategy="optimal", latest=40000)
    solution = problem.solve()
    assert solution.status.usable
    assert solution.burns[-1].time <= 40000.1
    assert min(each.distance for each in problem.safety(solution.burns)) >= 30


class Gentle(rdvopt.RelativeTransfer):
    largest: rdvopt.Speed = 5.0
    earliest: rdvopt.Duration = 0.0

    def formulate(self, model):
        super().formulate(model)
        model.subject_to("gentle", casadi.sum2(model["burns"] ** 2) <= self.largest**2)
        model.subject_to("not_before", model["burn_times"] >= self.earliest)


def test_a_transfer_with_a_limit_on_each_burn(examples):
    solution = like(Gentle, rdvopt.load(examples / "relative-fuel.toml"), max_acceleration=None).solve()
    assert solution.status == "optimal"
    assert solution.lower_bound <= solution.objective <= 22.106  # the best known
    assert len(solution.burns) == 6
    assert max(burn.magnitude for burn in solution.burns) <= 5 * (1 + 1e-5)


@pytest.mark.slow
def test_a_limit_that_no_burns_can_meet_is_infeasible(examples):
    problem = like(Gentle, rdvopt.load(examples / "relative-fuel.toml"), max_acceleration=None, earliest=6000)
    assert problem.solve().status == "infeasible"


@pytest.fixture
def past_the_target(examples):
    ends = {"start": {"position": [0, -1000, 0]}, "end": {"position": [0, 1000, 0]}}
    return rdvopt.load(examples / "relative-fuel.toml").replace(ends, duration=1500)


def test_the_direct_method_keeps_a_sphere_that_the_free_optimum_clears(past_the_target):
    radius = 0.999 * past_the_target.solve().plan.closest_approach
    solution = past_the_target.replace(method="direct", segments=4, keep_out=radius).solve()
    assert solution.status == "optimal"
    path = solution.plan.sample(np.linspace(0, 1500, 3001)).position
    assert np.linalg.norm(path, axis=1).min() >= radius * (1 - 1e-6)


@pytest.mark.slow
def test_a_sphere_and_a_limit_on_the_times_together(past_the_target):
    problem = like(Gentle, past_the_target, max_acceleration=None, earliest=100, keep_out=700)
    solution = problem.solve()
    assert solution.status.usable
    assert solution.burns[0].time >= 99.99
    assert solution.plan.closest_approach >= 700 * (1 - 1e-6)


class Legs(rdvopt.Problem):
    """Two transfers that share a span of time as is best."""

    out: rdvopt.RelativeTransfer
    back: rdvopt.RelativeTransfer

    def formulate(self, model):
        span = self.out.duration + self.back.duration
        turn = model.variable("turn", lower=0.2 * span, upper=0.8 * span, guess=self.out.duration)
        out = model.include("out", self.out, {"duration": turn})
        back = model.include("back", self.back, {"duration": span - turn})
        model.minimize(out.objective + back.objective)


@pytest.mark.parametrize("max_acceleration", [None, 0.02])
def test_a_parts_duration_is_a_variable_of_the_whole(past_the_target, max_acceleration):
    out = past_the_target.replace(
        {"reference": {"semimajor_axis": 8e6, "eccentricity": 0.1}}, max_acceleration=max_acceleration
    )
    back = out.replace(start=out.end, end={"position": [0, 500, 0]})
    whole = Legs(out=out, back=back).solve()

    def total(turn):
        return out.replace(duration=turn).solve().objective + back.replace(duration=3000 - turn).solve().objective

    turn = whole["turn"]
    assert whole.status == "optimal"
    assert whole.parts["out"].duration == pytest.approx(turn)
    assert whole.objective == pytest.approx(total(turn), rel=1e-5)
    assert whole.objective < min(total(turn - 30), total(turn + 30))


class Flat(rdvopt.RendezvousOrbit):
    def formulate(self, model):
        super().formulate(model)
        model.subject_to("flat", model["inclination"] <= 0)


class Holder(rdvopt.Problem):
    meeting: rdvopt.RendezvousOrbit
    fee: float = 0.0

    def formulate(self, model):
        model.minimize(model.include("meeting", self.meeting).objective + self.fee)


def test_a_subclass_in_a_field_is_kept(examples):
    whole = Holder(meeting=like(Flat, rdvopt.load(examples / "rendezvous-orbit.toml")))
    solution = whole.solve()
    objectives = [
        solution.objective,
        whole.replace(fee=0.0).solve().objective,
        whole.replace({"meeting.deployment": False}).solve().objective,
        rdvopt.Solution.from_json(solution.to_json()).problem.solve().objective,
        *rdvopt.sweep(whole, {"fee": [0.0]})["objective"],
    ]
    assert objectives == pytest.approx([3894.53] * 5, abs=0.01)
    assert solution.sensitivity("fee") == pytest.approx(1, rel=1e-4)


class Breeze(rdvopt.Force):
    push: rdvopt.Acceleration = 0.0

    def acceleration(self, position, velocity, around):
        return casadi.vertcat(0, 0, self.push)


def test_a_users_force_is_kept(examples):
    formation = rdvopt.load(examples / "formation-heo.toml")
    problem = formation.replace(spacecraft=formation.spacecraft[:1], forces=[Breeze(push=1e-6)])
    stored = rdvopt.Solution.from_json(problem.solve().to_json()).problem
    assert stored.forces == (Breeze(push=1e-6),)
    assert problem.replace({"forces.0.push": 2e-6}).forces == (Breeze(push=2e-6),)


class Rested(rdvopt.RelativeTransfer):
    gap: rdvopt.Duration

    def formulate(self, model):
        super().formulate(model)
        model.subject_to("rest", casadi.diff(model["burn_times"]) >= self.gap)


@pytest.mark.parametrize(("gap", "from_three_burns"), [(2000, 26.606), (2500, 32.007)])
def test_a_gap_that_leaves_room_for_fewer_burns(examples, gap, from_three_burns):
    solution = like(Rested, rdvopt.load(examples / "relative-fuel.toml"), max_acceleration=None, gap=gap).solve()
    assert solution.status == "optimal"
    assert solution.objective <= from_three_burns + 1e-3
    assert np.diff([burn.time for burn in solution.burns]).min() >= gap - 0.01


def test_a_constraint_on_the_steps_of_a_grid_says_so(past_the_target):
    solution = like(Rested, past_the_target, method="direct", segments=8, gap=10).solve()
    assert "steps of its grid" in "".join(solution.warnings)


def test_a_start_that_has_no_place_is_named(past_the_target):
    assert "nope" in past_the_target.solve(start={"nope": 1}).warnings[-1]
