import math

import casadi
import numpy as np
import oem
import pyomo.environ as pyo
import pytest

import rdvopt
from rdvopt import EARTH, Flight, Orbit
from rdvopt.units import day, deg, g0, km

LOW, HIGH = EARTH.radius + 400 * km, EARTH.radius + 2000 * km
HOHMANN = rdvopt.dogleg([LOW, LOW, 0], [HIGH, HIGH, 0], EARTH.mu).delta_v
ABOVE = Orbit(semimajor_axis=HIGH, true_anomaly=2.0, epoch=0.0)


def two_burns(model, target=ABOVE, window=(0, "8 h"), **options):
    ship = Flight(model, "ship", window=window, **{"start": Orbit(semimajor_axis=LOW)} | options)
    ship.coast()
    ship.burn()
    ship.coast(["20 min", "90 min"])
    ship.burn()
    ship.meet(target)
    model.minimize(ship.delta_v)
    return ship


def flown(reference_flight, state, burns, end, body=EARTH, now=0.0, j2=False):
    for time, burn in [*((each.time, each.delta_v) for each in burns), (end, (0, 0, 0))]:
        state, now = reference_flight(state, now, time, body, j2=j2) + np.r_[0, 0, 0, burn], time
    return state


@pytest.mark.parametrize("solver", ["ipopt", "scipy"])
def test_earth_to_mars(example, reference_flight, solver):
    solution = example("mars_arrival", "MarsArrival")().solve(solver)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(6314, abs=2))
    zero, (leaves, arrives) = solution.problem.window[0], (burn.time for burn in solution.burns)
    earth, mars = (
        np.r_[Orbit(planet=name).state(rdvopt.SUN, zero + at)] for name, at in (("earth", leaves), ("mars", arrives))
    )
    miss = flown(reference_flight, earth, solution.burns, arrives, rdvopt.SUN, leaves) - mars
    assert (np.linalg.norm(miss[:3]) < 5 * km, np.linalg.norm(miss[3:]) < 1e-3) == (True, True)


def test_a_users_constraint_moves_the_dates(example):
    solution = example("mars_arrival", "MarsArrival")(launcher=3660).solve()
    assert (solution.status, solution.burns[0].magnitude) == ("optimal", pytest.approx(3660))
    assert solution.objective > 6317


def test_the_files_of_a_flight(example, tmp_path):
    solution = rdvopt.Solution.from_json(example("mars_arrival", "MarsArrival")().solve().to_json())
    names = {path.name for path in solution.save(tmp_path)}
    assert names == {"result.json", "burns.csv", "spacecraft-1-ship.oem", "spacecraft-1-ship.opm", "figure.png"}
    waiting, cruise = oem.OrbitEphemerisMessage.open(tmp_path / "spacecraft-1-ship.oem").segments
    kick = (next(iter(cruise.states)).velocity - list(waiting.states)[-1].velocity) * km
    assert kick == pytest.approx(solution.burns[0].delta_v, abs=1e-3)
    opm = (tmp_path / "spacecraft-1-ship.opm").read_text()
    assert (opm.count("MAN_EPOCH_IGNITION"), "\nEPOCH = 2020-07-25" in opm) == (2, True)


@pytest.mark.parametrize("seed", range(4))
def test_it_waits_for_the_hohmann_transfer(posed, seed):
    phase = np.random.default_rng(seed).uniform(0, math.tau)
    solution = posed(lambda model: two_burns(model, ABOVE.replace(true_anomaly=phase))).solve()
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(HOHMANN, rel=1e-6))


def test_mass_follows_the_rocket_equation(posed):
    def write(model):
        model.maximize(two_burns(model, mass="2000 kg", specific_impulse="310 s").mass)

    solution = posed(write).solve()
    assert solution.objective == pytest.approx(2000 * math.exp(-HOHMANN / (310 * g0)))
    assert solution.parts["ship"].final_mass == pytest.approx(solution.objective)


def test_a_target_with_a_free_phase(posed):
    def write(model):
        anomaly = model.variable("anomaly", guess=2.5)
        two_burns(model, rdvopt.Elements(HIGH, true_anomaly=anomaly).state(EARTH.mu))

    assert posed(write).solve().objective == pytest.approx(HOHMANN, rel=1e-6)


@pytest.mark.slow
def test_two_legs_and_a_stay_cost_what_a_sequence_finds(posed):
    window = ["2026-01-01", "2031-01-01"]

    def write(model):
        ship = Flight(model, "ship", window=window, start="earth")
        for planet, wait in (("mars", None), ("earth", ["30 d", "600 d"])):
            ship.coast(wait)
            ship.burn()
            ship.coast(["150 d", "400 d"])
            ship.burn()
            ship.meet(planet)
        model.minimize(ship.delta_v)

    fields = {"flight_time": ["150 d", "400 d"], "stay": ["30 d", "600 d"], "initial_wait": True}
    sequence = rdvopt.Sequence(targets=["earth", "mars", "earth"], window=window, **fields).solve()
    assert posed(write).solve().objective == pytest.approx(sequence.objective, abs=0.05)


def test_a_flyby_needs_one_burn(posed):
    def write(model):
        ship = Flight(model, "ship", window=(0, "8 h"), start=Orbit(semimajor_axis=LOW))
        ship.coast()
        ship.burn()
        ship.coast(["20 min", "90 min"])
        ship.meet(ABOVE, flyby=True)
        model.minimize(ship.delta_v)

    first = (EARTH.mu / LOW) ** 0.5 * ((2 * HIGH / (LOW + HIGH)) ** 0.5 - 1)
    assert posed(write).solve().objective == pytest.approx(first, rel=1e-6)


@pytest.mark.parametrize("solver", [pytest.param("ipopt", marks=pytest.mark.slow), "scipy"])
def test_phasing_and_approach_in_one_burn_table(example, reference_flight, solver):
    solution = example("station", "StationVisit")().solve(solver)
    problem, end = solution.problem, solution.parts["cargo"].duration
    assert (solution.status, len(solution.burns), str(solution).count("Burns (m/s)")) == ("optimal", 4, 1)
    ship = flown(reference_flight, np.r_[problem.parking.state()], solution.burns, end, j2=True)
    station = reference_flight(np.r_[problem.station.state()], 0, end, EARTH)
    assert rdvopt.local_axes("rtn", station[:3], station[3:]) @ (ship - station)[:3] == pytest.approx(
        [0, 300, 0], abs=0.1
    )


@pytest.mark.slow
@pytest.mark.parametrize("as_a_flight", [False, True])
def test_a_distance_is_kept_between_the_samples(posed, as_a_flight):
    station = Orbit(altitude="500 km", epoch=0.0)
    behind = station.replace(true_anomaly=-400 / (EARTH.radius + 500 * km))

    def write(model):
        ship = Flight(model, "ship", window=(0, 1500), start=behind)
        for _ in range(2):
            ship.burn()
            ship.coast(["5 min", "20 min"])
        ship.burn()
        ship.meet(station, offset=[0, 400, 0])
        other = station
        if as_a_flight:
            other = Flight(model, "station", window=(0, 1500), start=station)
            other.coast(1500)
        ship.keep_distance(other, "350 m")
        model.minimize(ship.delta_v)

    solution = posed(write).solve()
    ends = {"start": {"position": [0, -400, 0]}, "end": {"position": [0, 400, 0]}}
    relative = rdvopt.RelativeTransfer(reference=station, duration=1500, keep_out=350, **ends).solve()
    assert solution.status == "optimal"
    assert relative.delta_v * 0.999 < solution.objective < relative.delta_v * 1.1  # that may make any number of burns
    times = np.linspace(0, solution.parts["ship"].duration, 5001)
    apart = solution.parts["ship"].sample(times).position - rdvopt.kepler(*station.state(), times, EARTH.mu)[0]
    assert 349.999 < np.linalg.norm(apart, axis=1).min() < 351


@pytest.mark.slow
def test_an_altitude_and_a_limit_of_the_users(posed):
    ahead = Orbit(semimajor_axis=LOW, true_anomaly=12 * deg, epoch=0.0)

    def radii(limit):
        def write(model):
            ship = Flight(model, "ship", window=(0, "3.2 h"), start=Orbit(semimajor_axis=LOW))
            for _ in range(3):
                ship.burn()
                ship.coast(["20 min", "3 h"])
            ship.burn()
            ship.meet(ahead)
            limit(ship)
            model.minimize(ship.delta_v)

        solution = posed(write).solve()
        assert solution.status == "optimal"
        return np.linalg.norm(
            solution.parts["ship"].sample(np.linspace(0, solution.parts["ship"].duration, 9001)).position, axis=1
        )

    floor = EARTH.radius + 280 * km
    assert radii(lambda ship: None).min() < floor - 5 * km
    assert floor - 1 < radii(lambda ship: ship.keep_altitude("280 km")).min() < floor + 100
    assert (
        floor - 1
        < radii(lambda ship: ship.subject_to("up", lambda t, r, v: casadi.norm_2(r) >= floor)).min()
        < floor + 100
    )


def test_two_low_thrust_spacecraft_meet_where_it_suits_them(example):
    solution = example("meeting", "Meeting")().solve()
    tanker, courier = (solution.parts[name].sample(solution.parts[name].duration) for name in ("tanker", "courier"))
    assert solution.status == "optimal"
    assert np.linalg.norm(tanker.position - courier.position) < 10 * km
    # Each way there is the best for that spacecraft alone.
    place = {"position": tanker.position, "velocity": tanker.velocity}
    for start, mass, thrust, found in (("earth", 1500, 0.25, tanker), ("mars", 900, 0.1201, courier)):
        fields = {
            "window": solution.problem.window,
            "mass": mass,
            "max_thrust": thrust * 1.001,
            "specific_impulse": 3000,
        }
        assert rdvopt.LowThrust(initial=start, target=place, **fields).solve().objective == pytest.approx(
            found.mass, abs=0.5
        )


def test_a_launch_and_then_thrust(posed):
    def solved(launcher):
        def write(model):
            ship = Flight(
                model, "ship", window=["2028-11-01", "2029-11-01"], start="earth", mass=1000, specific_impulse=3000
            )
            if launcher:
                model.subject_to("launcher", ship.burn(exhaust_velocity=1e30).size <= launcher)
            ship.thrust("0.3 N", 365 * day)
            ship.meet("mars")
            model.maximize(ship.mass)

        return posed(write).solve()

    launched, alone = solved(1000), solved(0)
    assert (launched.status, launched.burns[0].magnitude) == ("optimal", pytest.approx(1000))
    assert launched.objective > alone.objective * math.exp(800 / (3000 * g0))
    start = dict(zip(("position", "velocity"), launched.parts["ship"].sample(0), strict=False))
    fields = {"mass": 1000, "max_thrust": 0.3, "specific_impulse": 3000, "window": ["2028-11-01", "2029-11-01"]}
    assert rdvopt.LowThrust(initial=start, target="mars", **fields).solve().objective == pytest.approx(
        launched.objective, abs=0.01
    )


def test_the_check_fails_for_a_spoilt_answer(posed, monkeypatch):
    from rdvopt._missions.flight.piece import Flights

    fly = Flights.fly

    def spoilt(self, values):
        values["ship.burn_1"] = 0.999 * values["ship.burn_1"]
        return fly(self, values)

    monkeypatch.setattr(Flights, "fly", spoilt)
    solution = posed(two_burns).solve()
    assert (solution.status, "ship misses its target" in solution.message) == ("failed", True)


def test_a_subclass_reaches_a_flight_by_name(example):
    class Early(example("mars_arrival", "MarsArrival"), abstract=True):
        def formulate(self, model):
            super().formulate(model)
            model.subject_to("early", model["ship"].epoch <= "2021-02-01")

    assert Early().solve().burns[-1].epoch[:16] in ("2021-02-01T00:00", "2021-01-31T23:59")


def test_two_body_coasts_go_to_pyomo(posed):
    assert pyo.value(posed(two_burns).to_pyomo().objective) == pytest.approx(HOHMANN, rel=1e-6)


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        (lambda model, ship: ship.meet(Orbit(altitude=1e6)), "it has no epoch"),
        (lambda model, ship: ship.meet("mars"), "moves about the Sun"),
        (lambda model, ship: ship.meet(ship), "another one"),
        (lambda model, ship: ship.meet(ABOVE, offset=[1, 2]), "3 elements"),
        (lambda model, ship: ship.thrust("1 N"), "has no mass"),
        (lambda model, ship: ship.coast("-5 min"), "cannot be negative"),
        (lambda model, ship: ship.coast("5 km"), "a duration is needed"),
        (lambda model, ship: ship.keep_distance(ABOVE, 100, during=[3]), "during takes"),
        (lambda model, ship: ship.subject_to("far", ship.position[0] >= 0), "must be a function"),
        (lambda model, ship: Flight(model, "other", window=(0, 9), start=ABOVE), "goes nowhere"),
        (lambda model, ship: Flight(model, "other", window=(9, 0), start=ABOVE), "reversed"),
        (lambda model, ship: Flight(model, "other", window=(0, 9), start=ABOVE, mass=5).burn(), "specific_impulse"),
    ],
)
def test_slips(posed, slip, words):
    with pytest.raises(rdvopt.InputError, match=words):
        posed(lambda model: slip(model, two_burns(model))).solve()


def test_a_window_that_is_too_short(posed):
    solution = posed(lambda model: two_burns(model, window=(0, 600))).solve()
    assert (solution.status, solution.proved, "too short" in solution.message) == ("infeasible", True, True)
