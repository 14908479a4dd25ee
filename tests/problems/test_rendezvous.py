"""Everyday jobs for a formation: long windows, large transfers, and what an operator can say."""

import json
import re
import shutil
from pathlib import Path

import erfa
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import minimize
from sgp4.api import Satrec

import rdvopt
from rdvopt import EARTH, Formation, Orbit
from rdvopt._missions.transfer import time_free
from rdvopt._missions.transfer.calibration import secular_of
from rdvopt.units import day, deg, g0, hour, km

slow = pytest.mark.slow
CASES = sorted((Path(__file__).parents[1] / "cases" / "rendezvous").glob("*.toml"))
QUICK = ("three-day-hohmann", "plane-change", "bi-elliptic")
LOW, HIGH = {"altitude": 400 * km, "inclination": 50 * deg}, {"altitude": 450 * km, "inclination": 50 * deg}


def one(initial, target, window, member=None, **fields):
    window = window if isinstance(window, list) else [0, window]
    return Formation(window=window, spacecraft=[{"initial": initial, "target": target, **(member or {})}], **fields)


def optimal(problem):
    solution = problem.solve()
    assert solution.status == "optimal", solution.message
    assert rdvopt.Solution.from_json(solution.to_json()).problem == problem
    return solution


def end_of(solution, fly, row=0):
    """By `fly(state, start, end)`."""
    member, (first, last) = solution.plan.spacecraft[row], solution.problem.window
    state, now = np.r_[member.start.position, member.start.velocity], 0.0
    for burn in (each for each in solution.burns if each.spacecraft == member.name):
        state, now = fly(state, now, burn.time) + np.r_[0, 0, 0, burn.delta_v], burn.time
    return fly(state, now, last - first)


def under_its_j2(problem, reference_flight):
    return lambda state, start, end: reference_flight(state, start, end, problem.body, j2=bool(problem.forces))


def about_the_moon(solution):
    """With its J2, and the Earth straight from ERFA."""
    moon, zero, axes = rdvopt.MOON, solution.problem.window[0], np.array(solution.plan.axes)

    def motion(time, y):
        r, distance = y[:3], np.linalg.norm(y[:3])
        bulge = 1.5 * moon.j2 * (moon.radius / distance) ** 2 * (np.array([1, 1, 3]) - 5 * (r[2] / distance) ** 2)
        earth = axes @ erfa.moon98(2451545.0, (zero.seconds + time) / day)["p"] * -erfa.DAU
        tide = (earth - r) / np.linalg.norm(earth - r) ** 3 - earth / np.linalg.norm(earth) ** 3
        return np.r_[y[3:], EARTH.mu * tide - moon.mu * r / distance**3 * (1 + bulge)]

    return lambda y, start, end: solve_ivp(motion, (start, end), y, "DOP853", rtol=1e-13).y[:, -1] if end > start else y


def between_planets(solution, reference_flight):
    """From the Earth at the first burn: the state after the last, and that of Mars."""
    zero, now = solution.problem.window[0], solution.burns[0].time
    state = np.concatenate(Orbit(planet="earth").state(rdvopt.SUN, zero + now))
    for burn in solution.burns:
        state = reference_flight(state, now, burn.time, rdvopt.SUN, j2=False) + np.r_[0, 0, 0, burn.delta_v]
        now = burn.time
    return state, np.concatenate(Orbit(planet="mars").state(rdvopt.SUN, zero + now))


def with_the_station(path, request, folder):
    shutil.copy(request.getfixturevalue("data") / "ccsds" / "iss_nasa.oem", folder)
    return shutil.copy(path, folder)


@pytest.mark.parametrize(
    "path",
    [pytest.param(each, id=each.stem, marks=[] if each.stem in QUICK else slow) for each in CASES],
)
def test_the_best_known(path, request, tmp_path, reference_flight):
    text = path.read_text()
    problem = rdvopt.load(with_the_station(path, request, tmp_path) if "iss_nasa" in text else path)
    solution = optimal(problem)
    known = float(re.search(r"([\d.]+) m/s", text)[1])
    assert solution.delta_v < known * (1.001 if "Best known" in text else 1.02)
    for row, coast in enumerate(problem._coasts):
        if problem.body == rdvopt.SUN:
            there, target = between_planets(solution, reference_flight)
        else:
            fly = about_the_moon(solution) if problem.body == rdvopt.MOON else under_its_j2(problem, reference_flight)
            there, target = end_of(solution, fly, row), coast.target
        for part in (slice(3), slice(3, 6)):
            assert np.linalg.norm((there - target)[part]) < 1e-6 * np.linalg.norm(target[part])


def test_a_hohmann_transfer_is_proved(cases):
    solution = optimal(rdvopt.load(cases / "rendezvous" / "three-day-hohmann.toml"))
    assert (solution.proved, len(solution.burns)) == (True, 2)
    assert solution.lower_bound == pytest.approx(28.1285, abs=1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_no_burns_beat_the_time_free_bound(seed):
    random = np.random.default_rng(seed)
    start = state = np.concatenate(Orbit(periapsis_radius=7e6, eccentricity=random.uniform(0, 0.6)).state())
    burns = random.normal(size=(random.integers(1, 4), 3)) * [30, 200, 10]
    for burn in burns:
        position, velocity = rdvopt.kepler(state[:3], state[3:], random.uniform(0, 1e4), EARTH.mu)
        state = np.r_[position, velocity + burn @ rdvopt.local_axes("rtn", position, velocity)]
    assert 0 < time_free.lower_bound(start, state, EARTH.mu) <= np.linalg.norm(burns, axis=1).sum()


@pytest.mark.parametrize("forces", [[], ["j2"]])
@pytest.mark.parametrize("inclination", [0, 50 * deg, 180 * deg])
def test_the_secular_model_has_the_right_derivatives(forces, inclination):
    orbit = {"periapsis_radius": 7e6, "eccentricity": 0.2, "inclination": inclination}
    model = secular_of(one(orbit, orbit | {"raan": 0.1}, 5 * day, forces=forces)._coasts[0]).with_laps(50)
    point = np.r_[1.0, 100.0, 300.0, np.random.default_rng(0).normal(size=9) * 20]

    def outcome(values):
        return model.outcome(rdvopt.Burns.of(values[:3], values[3:]))

    for part in ("miss", "times", "lowest"):
        slopes = [
            getattr(outcome(point + step), part).value - getattr(outcome(point - step), part).value
            for step in 1e-4 * np.eye(12)
        ]
        exact = getattr(outcome(point), part).jacobian
        assert (
            np.abs(np.transpose(slopes) / 2e-4 - exact) <= 1e-5 * np.abs(exact).max(axis=1, keepdims=True) + 1e-9
        ).all()


@slow
@pytest.mark.parametrize("forces", [[], ["j2"]])
def test_two_thousand_revolutions(forces):
    target = HIGH | {"raan": 1 * deg * len(forces), "true_anomaly": 2, "epoch": 0, "mean": True}
    solution = optimal(one(LOW | {"mean": True}, target, 128 * day, forces=forces))
    assert 28.1 < solution.delta_v < (40 if forces else 28.14)


def test_a_free_phase_costs_a_hohmann_transfer():
    assert optimal(one(LOW, HIGH | {"free_phase": True}, 1.5 * hour)).delta_v == pytest.approx(28.1285, abs=1e-4)


def test_a_free_phase_and_mean_elements_under_j2(reference_flight):
    wanted = HIGH | {"raan": -1.29 * deg, "mean": True, "free_phase": True}
    solution = optimal(one(LOW | {"mean": True}, wanted, 6 * hour, forces=["j2"]))
    assert solution.delta_v == pytest.approx(28.13, rel=0.01)
    state = end_of(solution, under_its_j2(solution.problem, reference_flight))
    # Kozai's short-period term in the semimajor axis of a circle.
    elements = rdvopt.Elements.from_state(state[:3], state[3:], EARTH.mu)
    latitude, axis = elements.argument_of_periapsis + elements.true_anomaly, EARTH.radius + 450 * km
    ripple = 1.5 * EARTH.j2 * EARTH.radius**2 / axis * np.sin(50 * deg) ** 2 * np.cos(2 * latitude)
    assert elements.semimajor_axis == pytest.approx(axis + ripple, abs=30)


@pytest.mark.slow
def test_a_geostationary_longitude():
    problem = one(
        {"semimajor_axis": 42164.17 * km}, {"longitude": "19.2 deg"}, ["2027-03-01", "2027-03-11"], forces=["j2"]
    )
    solution = optimal(problem)
    end = end_of(
        solution,
        lambda state, start, stop: np.concatenate(
            problem._dynamics.propagate(state[:3], state[3:], stop, start=start)[:2]
        ),
    )
    for days in (0, 0.3, 1):
        there = problem._dynamics.propagate(end[:3], end[3:], days * day).position
        date = erfa.cal2jd(2027, 3, 11)
        x, y, z = erfa.rz(erfa.gmst82(date[0], date[1] + days), erfa.pmat76(*date)) @ there
        assert np.arctan2(y, x) / deg == pytest.approx(19.2, abs=0.005)
        assert abs(z) < 5 * km


@pytest.mark.slow
@pytest.mark.parametrize("forces", [[], ["j2"]])
def test_times_without_burns(forces):
    free = optimal(problem := one(LOW, HIGH | {"true_anomaly": 0.3, "epoch": 0}, 12 * hour, forces=forces))
    pauses = [[max(burn.time - hour, 0), burn.time + hour] for burn in free.burns]
    solution = optimal(problem.replace(no_burns=pauses))
    assert solution.delta_v > free.delta_v * (1 - 1e-4)
    assert not any(first < burn.time < last for burn in solution.burns for first, last in pauses)


def test_a_smallest_burn(cases):
    problem = rdvopt.load(cases / "rendezvous" / "geo-relocation.toml")
    solution = optimal(problem.replace(min_burn=3))
    assert min(burn.magnitude for burn in solution.burns) >= 3
    assert solution.delta_v == pytest.approx(8.5765, abs=2e-3)  # two burns, as in the textbook


@pytest.fixture(scope="module")
def cargo(examples):
    return optimal(rdvopt.load(examples / "cargo.toml"))


@pytest.mark.slow
def test_a_passive_station_moves_by_its_element_set(cargo, examples):
    assert [member.name for member in cargo.plan.spacecraft] == ["cargo"]
    assert min(burn.time for burn in cargo.burns) >= 2 * hour
    station = Satrec.twoline2rv(*(examples / "station.tle").read_text().splitlines()[1:])
    times = np.array([1234.5, 50_000, day])
    radii = [np.linalg.norm(station.sgp4_tsince(time / 60)[1]) * km for time in times]
    assert np.linalg.norm(cargo.problem._ends.bystanders[0].states(times)[:, :3], axis=1) == pytest.approx(
        radii, abs=0.5
    )
    there = np.concatenate(rdvopt.read_orbits(examples / "station.tle", at=cargo.problem.window[1])[0].state())
    axes, apart = rdvopt.local_axes("rtn", there[:3], there[3:]), cargo.problem._coasts[0].target - there
    assert axes @ apart[:3] == pytest.approx([0, -10 * km, 0], abs=1e-2)
    spin = np.cross(there[:3], there[3:]) / (there[:3] @ there[:3])
    assert apart[3:] == pytest.approx(np.cross(spin, apart[:3]), abs=1e-4)


def test_the_propellant_is_in_the_plan_and_the_opm(cargo, tmp_path):
    spent = 7000 * (1 - np.exp(-cargo.delta_v / (310 * g0)))
    assert cargo.plan.spacecraft[0].propellant == pytest.approx(spent)
    assert sum(burn["propellant"] for burn in json.loads(cargo.to_json())["burns"]) == pytest.approx(spent)
    cargo.save(tmp_path)
    (opm,) = (each.read_text() for each in tmp_path.glob("*.opm"))
    assert "\nMASS = 7000 [kg]" in opm
    assert sum(map(float, re.findall(r"DELTA_MASS = (\S+)", opm))) == pytest.approx(-spent)


@slow
def test_a_plan_with_drag_meets_the_real_station(cases, request, tmp_path):
    """Flown with the standard atmosphere's own table, where the model has a fit of it."""
    from scipy.interpolate import CubicSpline

    from rdvopt._models.atmosphere import _STANDARD

    problem = rdvopt.load(with_the_station(cases / "rendezvous" / "iss-6-hours.toml", request, tmp_path))
    solution = optimal(problem.replace(forces=["j2", rdvopt.Drag(area=12, mass=7000)]))
    log_density = CubicSpline(np.log(list(_STANDARD)), np.log(list(_STANDARD.values())))

    def motion(time, y):
        r, wind, distance = y[:3], np.cross([0, 0, 7.292115e-5], y[:3]) - y[3:], np.linalg.norm(y[:3])
        bulge = 1.5 * EARTH.j2 * (EARTH.radius / distance) ** 2 * (np.array([1, 1, 3]) - 5 * (r[2] / distance) ** 2)
        density = np.exp(log_density(np.log(erfa.gc2gd(1, r)[2] / km)))
        return np.r_[
            y[3:], density * 1.1 * 12 / 7000 * np.linalg.norm(wind) * wind - EARTH.mu * r / distance**3 * (1 + bulge)
        ]

    end = end_of(
        solution,
        lambda y, start, stop: (
            solve_ivp(motion, (start, stop), y, "DOP853", rtol=1e-12, atol=1e-9).y[:, -1] if stop > start else y
        ),
    )
    without = end_of(
        solution,
        lambda y, start, stop: np.concatenate(problem._dynamics.propagate(y[:3], y[3:], stop, start=start)[:2]),
    )
    misses = np.linalg.norm((np.array([end, without]) - problem._coasts[0].target)[:, :3], axis=1)
    assert misses[0] < 20 < 8 * km < misses[1]


@slow
def test_a_launch_energy_and_a_capture():
    member = {
        "launch_energy": "14 km^2/s^2",
        "capture": {"periapsis_altitude": "400 km"},
        "mass": 1000,
        "specific_impulse": 320,
    }
    window = ["2020-06-01 TDB", "2021-06-01 TDB"]
    solution = optimal(one("earth", "mars", window, member, body="sun", burns=2))

    def cost(days):
        first, last = (rdvopt.Epoch(window[0]) + each * day for each in days)
        (r1, v1), (r2, v2) = (
            Orbit(planet="earth").state(rdvopt.SUN, first),
            Orbit(planet="mars").state(rdvopt.SUN, last),
        )
        leaving, arriving = rdvopt.lambert(r1, r2, last - first, rdvopt.SUN.mu)[:2]
        circular = np.sqrt(rdvopt.MARS.mu / (rdvopt.MARS.radius + 400 * km))
        capture = np.sqrt(np.sum((arriving - v2) ** 2) + 2 * circular**2) - circular
        return max(np.linalg.norm(leaving - v1) - np.sqrt(14) * km, 0) + capture

    assert solution.delta_v == pytest.approx(minimize(cost, [55, 260], method="Nelder-Mead").fun, abs=0.05)
    assert solution.delta_v == pytest.approx(cost([burn.time / day for burn in solution.burns]), abs=0.02)
    assert solution.plan.spacecraft[0].final_mass == pytest.approx(1000 * np.exp(-solution.delta_v / (320 * g0)))


def test_files_about_mars_are_turned_to_its_pole_and_back(tmp_path):
    dates, ascension, declination = ["2027-03-01", "2027-03-01T05:00"], 317.653 * deg, 52.870 * deg
    pole = erfa.s2c(ascension, declination)
    position = np.cross(pole, [1, 0, 0]) / np.linalg.norm(np.cross(pole, [1, 0, 0])) * 3800 * km
    velocity = np.cross(pole, position) * np.sqrt(rdvopt.MARS.mu / (3800 * km) ** 3)
    rdvopt.write_oem(tmp_path / "probe.oem", [0], [position], [velocity], epoch=dates[0], name="probe", body="mars")
    target = {"altitude": 500 * km, "free_phase": True}  # over the equator, like the file's
    catalog, fields = rdvopt.read_orbits(tmp_path / "probe.oem"), {"body": "mars", "forces": ["j2", "sun"]}
    problem = one({"file": tmp_path / "probe.oem"}, target, dates, **fields)
    assert problem == one(catalog, target, dates, **fields) == one(catalog[0], target, dates, **fields)
    assert Formation.model_validate(problem.model_dump(mode="json")) == problem
    solution = optimal(problem)
    assert solution.delta_v < 60
    solution.save(tmp_path / "out")
    (written,) = (tmp_path / "out").glob("*.oem")
    assert rdvopt.read_orbits(written)[0].state(rdvopt.MARS)[0] == pytest.approx(position, abs=1e-3)


def test_a_start_by_the_names_of_the_variables(cases):
    problem = rdvopt.load(cases / "rendezvous" / "three-day-hohmann.toml")
    first = problem.solve()
    again = problem.solve(start={name: first[name] for name in ("1.time", "1.burn")})
    assert (again.status, again["1.time"]) == ("optimal", pytest.approx(first["1.time"], abs=1))
    assert "clarabel" not in again.assisted_by
    assert {"1.time", "1.burn"} <= problem.replace(forces=["j2"]).solve().multipliers.keys()


@pytest.mark.slow
@pytest.mark.parametrize("value", ["1.rtn", "1.burn", "1.burns", "burns"])
def test_a_spoilt_plan_by_angle_fails(value):
    class Spoilt(Formation, abstract=True):
        def fly(self, values):
            return super().fly({key: each * (1 - 1e-5 * (key == value)) for key, each in values.items()})

    assert (
        Spoilt(**dict(one(LOW, HIGH | {"true_anomaly": 0.3, "epoch": 0}, 12 * hour, forces=["j2"]))).solve().status
        == "failed"
    )


STATION = {"name": "station", "passive": True, "initial": HIGH}


@pytest.mark.parametrize(
    ("member", "fields", "words"),
    [
        ({"target": {"relative_to": "staton"}}, {}, "target.relative_to: there is no spacecraft 'staton'"),
        ({"name": "me", "target": {"relative_to": "me"}}, {}, "leads back"),
        (
            {"target": {"relative_to": "station", "position": [0, -900, 0]}},
            {"min_separation": 1000},
            "only 900 m apart",
        ),
        ({"target": HIGH}, {"no_burns": [[0, 5000], [4000, 9000]]}, "no time to burn in"),
        ({"target": HIGH}, {"min_burn": 2, "max_burn": 1}, "min_burn: it is above max_burn"),
        ({"target": {"longitude": 1}}, {}, "a window with dates"),
        ({"initial": {"longitude": 1}, "target": HIGH}, {}, "initial: a longitude needs"),
        ({"initial": {"relative_to": "station"}, "target": HIGH}, {}, "Only a target can be relative"),
        ({"target": HIGH, "mass": 100}, {}, "go together"),
        ({"target": HIGH, "launch_energy": 1e6}, {}, "needs a planet"),
        ({"target": HIGH, "passive": True}, {}, "does not burn"),
        ({"target": HIGH}, {"forces": [rdvopt.Drag(area=1e4, mass=1)]}, "it meets the ground"),
        ({}, {}, "target: this field is required"),
        ({"target": HIGH}, {"window": [0, 140 * day]}, "limit of 2000"),
    ],
)
def test_bad_input(member, fields, words):
    with pytest.raises(rdvopt.InputError, match=re.escape(words)):
        Formation(**{"window": [0, 9000], "spacecraft": [{"initial": LOW} | member, STATION]} | fields)


def test_a_small_burn_that_sets_the_phase_of_a_large_transfer_is_kept(cases):
    assert optimal(rdvopt.load(cases / "formations" / "small-phasing-burn.toml")).delta_v < 2824.96


@slow
def test_from_a_planet_to_a_free_phase():
    target = {"periapsis_radius": "0.98 au", "apoapsis_radius": "1.5 au", "free_phase": True}
    solution = optimal(one("earth", target, ["2026-10-01", "2027-10-01"], body="sun"))
    first = solution.burns[0].time
    start = solution.plan.spacecraft[0].start
    earth = Orbit(planet="earth").state(rdvopt.SUN, solution.problem.window[0] + first)[0]
    assert first > 0
    assert rdvopt.kepler(start.position, start.velocity, first, rdvopt.SUN.mu)[0] == pytest.approx(earth, abs=1 * km)


def test_a_passive_orbit_that_has_lost_its_file_is_warned_of(cargo, examples):
    orbit = rdvopt.read_orbits(examples / "station.tle", at=cargo.problem.window[0])[0]
    assert "from one state" in str(cargo.problem.replace({"spacecraft.1.initial": orbit}).solve(start=cargo).warnings)
    assert not cargo.warnings


def test_an_orbit_that_decays():
    solution = one(LOW | {"altitude": 150 * km}, LOW, 5 * day, forces=[rdvopt.Drag(area=100, mass=1)]).solve()
    assert solution.status == "infeasible"
    assert "comes down" in solution.message


@pytest.mark.slow
def test_a_geostationary_relocation_stays_in_its_plane():
    days, move = 10, 6 * deg
    solution = optimal(one({"longitude": "13 deg"}, {"longitude": "19 deg"}, ["2027-03-01", "2027-03-11"]))
    assert solution.objective == pytest.approx(2 * 42164 * km * move / (3 * days * day), rel=0.03)
    assert max(abs(burn.rtn[2]) for burn in solution.burns) < 0.01
