import math

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.integrate import solve_ivp

import rdvopt
from rdvopt import Phase

both_methods = pytest.mark.parametrize("method", ["collocation", "shooting"])


def cart(model, name="cart", start=(0, 0), end=(1, 0), most=None, **options):
    phase = Phase(model, name, **{"duration": 1} | options)
    place = phase.state("place", initial=start[0], final=end[0])
    speed = phase.state("speed", initial=start[1], final=end[1])
    push = phase.control("push", lower=most and -most, upper=most)
    phase.rates(place=speed, speed=push)
    return phase, place, speed, push


@pytest.mark.parametrize(("method", "solver"), [("collocation", "ipopt"), ("shooting", "ipopt"), ("shooting", "scipy")])
def test_bryson_and_hos_orbit_raising(example, method, solver):
    solution = example("orbit_raising", "OrbitRaising")(method=method).solve(solver)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(1.5252, abs=1e-4))
    plan = solution.parts["spiral"]

    def motion(time, state):
        (radius, climb, along), pitch = state, np.interp(time, plan.nodes, plan.controls["pitch"])
        push = 0.1405 / (1 - 0.0749 * time)
        return (
            climb,
            along**2 / radius - radius**-2 + push * math.sin(pitch),
            -climb * along / radius + push * math.cos(pitch),
        )

    times = np.linspace(0, 3.32, 77)
    flown = solve_ivp(motion, (0, 3.32), [1, 0, 1], t_eval=times, rtol=1e-10, atol=1e-12).y
    sample = plan.sample(times)
    assert np.array(list(sample.states.values())) == pytest.approx(flown, abs=1e-6)
    # The maximum principle: the thrust is against the costates of the velocity.
    steering = np.arctan2(-sample.costates["climb"], -sample.costates["along"]) % math.tau
    assert sample.controls["pitch"] == pytest.approx(steering, abs=0.03)


@pytest.mark.parametrize(
    ("method", "solver"), [("collocation", "ipopt"), pytest.param("shooting", "scipy", marks=pytest.mark.slow)]
)
def test_the_landing(example, method, solver):
    problem = example("landing", "Landing")(method=method)
    solution, mu, ground = problem.solve(solver), rdvopt.MOON.mu, rdvopt.MOON.radius
    plan = solution.parts["descent"]

    def motion(time, state):
        thrust, pitch = (np.interp(time, plan.nodes, plan.controls[name]) for name in ("thrust", "pitch"))
        up = state[:2] / np.linalg.norm(state[:2])
        push = thrust * (math.sin(pitch) * up + math.cos(pitch) * np.array([up[1], -up[0]]))
        return np.r_[state[2:], push - mu * up / (state[:2] @ state[:2])]

    start = [ground + 15e3, 0, 0, (mu / (ground + 15e3)) ** 0.5]
    end = solve_ivp(motion, (0, plan.nodes[-1]), start, rtol=1e-11, atol=1e-9, max_step=2).y[:, -1]
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(1780.41, abs=0.02))
    assert (np.linalg.norm(end[:2]) - ground, np.linalg.norm(end[2:])) == pytest.approx((0, 0), abs=0.05)


@both_methods
def test_the_costates_of_the_least_energy(posed, method):
    def write(model):
        phase, _, _, push = cart(model, method=method)
        model.minimize(phase.integral(push**2 / 2))

    solution, times = posed(write).solve(), np.linspace(0, 1, 23)
    sample = solution.parts["cart"].sample(times)
    assert solution.objective == pytest.approx(6)
    assert sample.controls["push"] == pytest.approx(6 - 12 * times, abs=1e-6)
    assert sample.costates["place"] == pytest.approx(-12 + 0 * times)
    assert sample.costates["speed"] == pytest.approx(12 * times - 6, abs=1e-6)


@both_methods
@pytest.mark.parametrize("wall", [1 / 9, 0.13])
def test_a_wall_holds_between_the_nodes(posed, method, wall):
    """Bryson and Denham's problem."""

    def write(model):
        phase, place, _, push = cart(model, start=(0, 1), end=(0, -1), method=method, intervals=7)
        phase.subject_to("wall", place <= wall)
        model.minimize(phase.integral(push**2 / 2))

    solution = posed(write).solve()
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(4 / (9 * wall), rel=3e-5))
    assert solution.parts["cart"].sample(np.linspace(0, 1, 50_001)).states["place"].max() < wall * (1 + 2e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_least_time_at_any_size(posed, seed):
    random = np.random.default_rng(seed)
    distance, most, speed = 10 ** random.uniform(-2, 9), 10 ** random.uniform(-5, 1), random.uniform(0, 0.7)
    unit = (distance / most) ** 0.5

    def write(model):
        start = 0, speed * most * unit
        phase, *_ = cart(model, start=start, end=(distance, 0), most=most, duration=[0.1 * unit, 20 * unit])
        model.minimize(phase.duration)

    solution = posed(write).solve()
    assert (solution.status, solution.objective / unit) == (
        "optimal",
        pytest.approx(2 * (1 + speed**2 / 2) ** 0.5 - speed, rel=2e-5),
    )


def test_linked_phases_are_one_flight(posed):
    def write(model):
        pushed, _, _, push = cart(model, "pushed", end=(None, None), duration=["0.1 s", "5 s"], start=(0, 0))
        glide = Phase(model, "glide", duration=2, after=pushed)
        speed = glide.state("speed")
        glide.state("place", final=10)
        glide.rates(place=speed, speed=0)
        model.subject_to("in_time", glide.end <= 3)
        model.minimize(pushed.integral(push**2))

    solution = posed(write).solve()
    assert solution.objective == pytest.approx(100 / (19 / 3))  # the square of the distance over that of the lever
    pushed, glide = (solution.parts[name].sample(1).states for name in ("pushed", "glide"))
    assert glide["place"] == pytest.approx(pushed["place"], abs=1e-9)


def test_a_phase_may_hold_the_models_variables_and_any_dynamics(posed):
    earth = rdvopt.Dynamics(forces=["j2", "moon"], epoch="2027-01-01")
    position, velocity = rdvopt.Orbit(altitude="9000 km", inclination=1.0).state()
    wanted = earth.propagate(position, 1.02 * velocity, 4000).position

    def write(model):
        gain = model.variable("gain", guess=1)
        coast = Phase(model, "coast", duration=4000)
        r, v = coast.state("r", size=3, initial=position), coast.state("v", size=3, initial=gain * casadi.DM(velocity))
        coast.rates(r=v, v=earth.acceleration(r, v, coast.time, within=(0, 4000)))
        model.minimize(casadi.sumsqr(coast.at_end(r) - wanted))

    assert posed(write).solve()["gain"] == pytest.approx(1.02, abs=1e-7)


def test_the_check_fails_where_no_mesh_will_do(posed):
    def write(model):
        phase = Phase(model, "unstable", duration=60)
        place, push = phase.state("place", initial=1, final=0), phase.control("push")
        phase.rates(place=place + push)
        model.minimize(phase.integral(push**2))

    solution = posed(write).solve()
    assert (solution.status, "is off by" in solution.message) == ("failed", True)


@pytest.mark.slow
def test_an_impossible_phase(posed):
    assert posed(lambda model: model.minimize(cart(model, most=1)[0].duration)).solve().status == "infeasible"


@pytest.mark.slow
def test_a_stored_result_is_sampled_drawn_and_started_from(example, tmp_path):
    problem = example("orbit_raising", "OrbitRaising")()
    solution = problem.solve()
    stored = rdvopt.Solution.from_json(solution.to_json())
    assert stored.parts["spiral"].sample(2.0).costates == solution.parts["spiral"].sample(2.0).costates
    assert "figure.png" in [path.name for path in stored.save(tmp_path)]
    assert problem.solve(start=stored).iterations < solution.iterations / 2
    more, less = (problem.replace(thrust=0.1405 + step).solve().objective for step in (1e-3, -1e-3))
    assert solution.sensitivity("thrust") == pytest.approx((more - less) / 2e-3, rel=1e-3)


def test_a_phase_within_a_part_is_refined(example, posed):
    raising = example("orbit_raising", "OrbitRaising")()

    def write(model):
        thrust = model.variable("thrust", lower=0.1, upper=0.1405, guess=0.12)
        model.maximize(model.include("inner", raising, {"thrust": thrust}).objective)

    solution = posed(write).solve()
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(1.52528, abs=1e-5))
    assert len(solution.parts["inner.spiral"].nodes) > 17


@pytest.mark.slow
@both_methods
def test_the_export_to_pyomo(example, method):
    model = example("orbit_raising", "OrbitRaising")(method=method).to_pyomo()
    model.component("spiral.final.radius").value = 1.4
    pyo.SolverFactory("rdvopt").solve(model)
    assert pyo.value(model.objective) == pytest.approx(1.52528, abs=1e-5)


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        (lambda model, phase, place: phase.state("extra"), "no rate for 'extra'"),
        (lambda model, phase, place: phase.rates(plaec=1), "Did you mean 'place'"),
        (lambda model, phase, place: phase.rates(place=[1, 2]), "has 2 elements; it needs 1"),
        (lambda model, phase, place: model.subject_to("wall", place <= 1), "used outside it"),
        (lambda model, phase, place: phase.subject_to("rail", place == 1), "is an equality"),
        (lambda model, phase, place: phase.rates(place=math.sin(place)), "holds a NaN"),
        (lambda model, phase, place: phase.state("extra", initial="1 m", final="2 s"), "different kinds"),
        (lambda model, phase, place: Phase(model, "cart", duration=1), "used twice"),
        (lambda model, phase, place: Phase(model, "other", duration="3 km"), "a duration is needed"),
        (lambda model, phase, place: Phase(model, "other", duration=None), "give a guess"),
        (lambda model, phase, place: Phase(model, "other", duration=1, method="euler"), "method must be"),
    ],
)
def test_slips(posed, slip, words):
    def write(model):
        phase, place, _, push = cart(model)
        model.minimize(phase.integral(push**2))
        slip(model, phase, place)

    with pytest.raises(rdvopt.InputError, match=words):
        posed(write).solve()
