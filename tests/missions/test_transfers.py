import functools
import os
import time

import casadi
import numpy as np
import pytest
from sgp4.api import Satrec

import rdvopt
from rdvopt import EARTH, Flight, Orbit
from rdvopt._workers.forked import on_all_cores
from rdvopt.units import g0, hour, km

LAUNCH = "2027-03-01T08:00"
STATION = Orbit(altitude="420 km", inclination="51.6 deg", epoch=LAUNCH, name="the station")
PARKING = Orbit(altitude="250 km", inclination="51.6 deg", true_anomaly="-15 deg")
WINDOW = (LAUNCH, "2027-03-01T16:00")


def ship_in(model, **options):
    return Flight(model, "ship", **{"window": WINDOW, "start": PARKING, "forces": ["j2"]} | options)


def test_a_transfer_and_an_approach_are_one_flight(posed, reference_flight):
    def write(model):
        ship = ship_in(model, mass=7000, specific_impulse=300)
        ship.coast("10 min")
        model.output("sizes", ship.transfer(STATION, "6 h", offset="[0, -2, 0] km", no_burns=[(0, "30 min")]).sizes)
        ship.burn()
        ship.coast(["30 min", "100 min"])
        ship.burn()
        ship.meet(STATION)
        model.maximize(ship.mass)

    solution = rdvopt.Solution.from_json(posed(write).solve().to_json())
    plan = solution.parts["ship"]
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(7000 * np.exp(-solution.delta_v / (300 * g0)), rel=1e-7)
    assert solution["sizes"].sum() == pytest.approx(sum(each.magnitude for each in solution.burns[:-2]), rel=1e-4)
    assert solution.burns[0].time >= hour / 2
    state, now = np.r_[PARKING.state(EARTH)], 0.0
    for burn in solution.burns:
        state, now = reference_flight(state, now, burn.time, EARTH) + np.r_[0, 0, 0, burn.delta_v], burn.time
    there = reference_flight(np.r_[STATION.state(EARTH)], 0.0, now, EARTH)
    assert state == pytest.approx(there, abs=0.1)
    assert plan.sample(now).position == pytest.approx(there[:3], abs=0.1)
    assert [each.time for each in plan.meetings] == pytest.approx([6 * hour + 600, now])


@pytest.mark.slow
def test_a_transfer_costs_what_a_formation_does(posed):
    def write(model):
        ship = ship_in(model)
        ship.transfer(STATION, max_burn=30)
        model.minimize(ship.delta_v)

    alone = [{"initial": PARKING, "target": STATION}]
    formation = rdvopt.Formation(window=WINDOW, forces=["j2"], spacecraft=alone, max_burn=30).solve()
    solution = posed(write).solve()
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(formation.objective, rel=1e-4))
    assert max(each.magnitude for each in solution.burns) <= 30


@pytest.mark.slow
def test_a_transfer_between_planets(posed, tmp_path):
    def write(model):
        ship = Flight(model, "ship", window=("2020-06-01 TDB", "2021-06-01 TDB"), start="earth")
        ship.transfer("mars")
        model.minimize(ship.delta_v)

    solution = posed(write).solve()
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(5683.5, abs=2))
    assert "spacecraft-1-ship.oem" in {each.name for each in solution.save(tmp_path)}


@pytest.mark.slow
@pytest.mark.parametrize("forces", [[], ["j2"]])
def test_a_formations_spacecraft_is_a_flight(forces):
    """Many plans cost the same here, so the floor is laid to cut through whichever of them is found."""

    def floor(time):
        return EARTH.radius + 240 * km + 4 * hump * time * (6 * hour - time) / (6 * hour) ** 2

    class Higher(rdvopt.Formation):
        def formulate(self, model):
            super().formulate(model)
            model["a"].subject_to("high", lambda time, position, _: casadi.norm_2(position) >= floor(time), scale=1e4)

    fields = {
        "window": (0, "6 h"),
        "forces": forces,
        "spacecraft": [{"name": "a", "initial": PARKING, "target": STATION.replace(epoch=0)}],
    }
    times = np.linspace(0, 6 * hour, 5000)
    plain = rdvopt.Formation(**fields)
    [before] = plain._fleet.transfers_of(plain.solve().plan)
    hump, radii = 40 * km, np.linalg.norm(before.states(times)[:, :3], axis=1)
    while (radii - floor(times)).min() > -3 * km:
        hump += 2 * km
    solution = Higher(**fields).solve()
    assert solution.status == "optimal"
    assert (np.linalg.norm(solution.parts["a"].sample(times).position, axis=1) - floor(times)).min() > -0.1


@pytest.mark.slow
def test_a_transfer_goes_round_what_it_has_to_keep_clear_of(posed):
    def write(least, model):
        ship = ship_in(model, forces=[])
        ship.transfer(STATION, "6 h", offset="[0, -1, 0] km")
        if least:
            ship.keep_distance(STATION, least)
        ship.transfer(STATION, offset="[0, 1, 0] km")
        model.minimize(ship.delta_v)

    free, clear = (posed(functools.partial(write, least)).solve() for least in (None, 900.0))
    times = np.linspace(0, 8 * hour, 20_000)
    station = rdvopt.kepler(*STATION.state(EARTH), times, EARTH.mu)[0]
    nearest = [
        np.linalg.norm(each.parts["ship"].sample(times).position - station, axis=1).min() for each in (free, clear)
    ]
    assert clear.status == "optimal"
    assert nearest[0] < 800 < 899.9 < nearest[1]
    assert free.objective < clear.objective < free.objective + 2


@pytest.mark.parametrize("way", ["transfer", "burns"])
def test_a_target_follows_its_element_set(posed, examples, way):
    """Flown from one state with two bodies, the station would be tens of kilometres away."""
    file, window = examples / "station.tle", ("2027-03-01", "2027-03-01T04:00")
    parking = Orbit(altitude="380 km", inclination="51.6 deg", raan="39.7 deg", true_anomaly="116 deg")

    def write(model):
        ship = Flight(model, "ship", window=window, start=parking)
        if way == "transfer":
            ship.transfer({"file": file})
        else:
            ship.coast(["2 h", "3 h"])
            ship.burn()
            ship.coast(["20 min", "60 min"])
            ship.burn()
            ship.meet({"file": file})
        model.minimize(ship.delta_v)

    solution = posed(write).solve()
    assert solution.status == "optimal"
    [meeting] = solution.parts["ship"].meetings
    station = Satrec.twoline2rv(*file.read_text().splitlines()[1:])
    there = solution.parts["ship"].sample(meeting.time).position
    assert np.linalg.norm(there) == pytest.approx(np.linalg.norm(station.sgp4_tsince(meeting.time / 60)[1]) * km, abs=1)
    at_that_time = rdvopt.read_orbits(file, at=rdvopt.Epoch(window[0]) + meeting.time)[0]
    assert there == pytest.approx(at_that_time.state()[0], abs=1)


@pytest.mark.filterwarnings("ignore:The file finals")
def test_a_kernel_places_a_flights_planets(posed):
    spiceypy = pytest.importorskip("spiceypy")
    kernel = f"{pytest.importorskip('skyfield_data').get_skyfield_data_path()}/de421.bsp"
    window = "2020-07-25 TDB", "2021-02-15 TDB"

    def write(model):
        ship = Flight(model, "ship", window=window, start="earth", kernel=kernel)
        ship.burn()
        ship.coast(["150 d", "205 d"])
        ship.burn()
        ship.meet("mars")
        model.minimize(ship.delta_v)

    solution = posed(write).solve()
    assert solution.status == "optimal"
    arrival = solution.burns[-1].time
    spiceypy.furnsh(kernel)
    mars = spiceypy.spkgps(4, rdvopt.Epoch(window[0]).seconds + arrival, "J2000", 10)[0] * km
    there = solution.parts["ship"].sample(arrival).position
    assert np.linalg.norm(there) == pytest.approx(np.linalg.norm(mars), abs=1 * km)
    by_series = Orbit(planet="mars").state(rdvopt.SUN, rdvopt.Epoch(window[0]) + arrival)[0]
    assert 100 * km < np.linalg.norm(there - by_series) < 50_000 * km


def test_a_formations_flights_leave_their_names_to_a_subclass():
    class Named(rdvopt.Formation):
        def formulate(self, model):
            super().formulate(model)
            model.output("twice", 2 * model["a"].delta_v)
            model.output("a", model["delta_v"])

    solution = Named(window=WINDOW, spacecraft=[{"name": "a", "initial": PARKING, "target": STATION}]).solve()
    assert (solution["twice"], solution.parts) == (pytest.approx(2 * solution["a"]), {})


@pytest.mark.parametrize(
    ("tell", "message"),
    [
        (lambda ship: (ship.coast(), ship.transfer(STATION)), "known states at fixed times"),
        (lambda ship: (ship.burn(), ship.transfer(STATION)), "known states at fixed times"),
        (lambda ship: ship.transfer(STATION, "9 h"), "does not fit in the window"),
        (lambda ship: ship.transfer(STATION, ship.coast().duration), "give numbers"),
        (lambda ship: ship.transfer(STATION, max_burn=1, min_burn=2), "above max_burn"),
        (lambda ship: ship.transfer(STATION, burns=0), "transfer_1.burns"),
        (lambda ship: ship.transfer(STATION, no_burns=[(0, "9 h")]), "no time to burn in"),
        (lambda ship: ship.transfer(ship), "another flight"),
    ],
)
def test_a_transfer_that_cannot_be_searched_is_refused(posed, tell, message):
    with pytest.raises(rdvopt.ModelError, match=message):
        posed(lambda model: tell(ship_in(model))).solve()


def test_work_on_all_cores_outlives_a_worker(monkeypatch):
    monkeypatch.setenv("RDVOPT_THREADS", "2")
    parent = os.getpid()

    def work(item):
        time.sleep(0.06)
        if item == 5 and os.getpid() != parent:
            os._exit(1)
        return item * item, os.getpid()

    squares, processes = zip(*on_all_cores(work, range(8)), strict=True)
    assert squares == tuple(each * each for each in range(8))
    assert processes[5] == parent != processes[1]


@pytest.mark.slow
def test_a_short_hop_beside_an_ephemeris_converges(posed, examples):
    """Its curvature in time is a difference of a few parts in 10,000 between the ship's and the station's."""
    station = {"file": examples / "station.oem"}
    position, velocity = rdvopt.read_orbits(station["file"], at="2027-03-01T01:00")[0].state()
    behind = rdvopt.kepler(position, velocity, -0.26, EARTH.mu)

    def write(model):
        ship = Flight(model, "ship", window=["2027-03-01T01:00", "2027-03-01T03:00"], start=behind, forces=["j2"])
        ship.burn()
        ship.coast(["30 min", "90 min"])
        ship.burn()
        ship.meet(station, offset="[0, -200, 0] m")
        model.minimize(ship.delta_v)

    solution = posed(write).solve()
    assert (solution.status, solution.iterations < 150) == ("optimal", True)
    # By Clohessy and Wiltshire, a hop of one revolution takes two burns of n x / (6 pi).
    assert solution.objective == pytest.approx(2 * 1.127e-3 * 1790 / (6 * np.pi), rel=0.05)
