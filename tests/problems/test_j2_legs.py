import numpy as np
import oem
import pandas as pd
import pytest
from sgp4.api import Satrec

import rdvopt
from rdvopt import EARTH, Orbit, Sequence
from rdvopt._models.frames import rotation
from rdvopt.units import day, deg, g0, km

slow = pytest.mark.slow
PAIR = [
    Orbit(name="a", altitude="700 km", inclination="98 deg", epoch="2027-01-01"),
    Orbit(name="b", altitude="760 km", inclination="98.3 deg", raan="0.6 deg", true_anomaly=1.0, epoch="2027-01-01"),
]
FIELDS = {"body": "earth", "legs": "j2", "window": ["2027-01-01", "2027-01-04"], "flight_time": ["0.5 d", "3 d"]}


@slow
@pytest.mark.parametrize("mission", [2, 4, 6, 8, 10])
def test_cheaper_than_jpl(mission, data, gtoc9_state, legs_flown):
    theirs = pd.read_csv(data / "debris" / "gtoc9_jpl_legs.csv").query("mission == @mission")
    first, last = theirs.departure_mjd2000.min(), theirs.arrival_mjd2000.max()
    solution = Sequence(
        body="earth",
        targets={"file": data / "debris" / "gtoc9_debris.csv", "select": [*theirs.origin[:1], *theirs.target]},
        window=[f"MJD2000 {first}", f"MJD2000 {last}"],
        legs="j2",
        target_motion="secular",
        stay="5 d",
        flight_time=["0.1 d", "25 d"],
        burns=7,
        min_periapsis_radius="6600 km",
    ).solve()
    position, velocity, periapsis, burns = legs_flown(solution.plan, lambda k, t: gtoc9_state(k, first + t / day))
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(sum(burn.magnitude for burn in solution.burns))
    assert solution.objective < theirs.delta_v_m_s.sum()
    assert (position.max() < 100, velocity.max() < 1, periapsis.min() >= 6600 * km, burns.max() <= 7) == (True,) * 4
    assert solution.plan.estimated_delta_v == pytest.approx(solution.objective, rel=0.02)


@slow
def test_fragments_are_met_where_sgp4_has_them(data, legs_flown, tmp_path):
    file = data / "tle" / "iridium_33_debris.tle"
    fields = FIELDS | {"window": ["2026-02-15", "2026-03-20"], "flight_time": ["1 d", "12 d"], "stay": "5 d"}
    solved = rdvopt.Tour(catalog=file, visits=3, keep=1, min_altitude="300 km", **fields).solve()
    lines, zero = [line.strip() for line in file.read_text().splitlines()], solved.problem.window[0]

    def state(name, time):
        row = next(row for row, line in enumerate(lines) if line.startswith(f"1 {name[-5:]}"))
        satellite = Satrec.twoline2rv(*lines[row : row + 2])
        _, *parts = satellite.sgp4(2461086.5, time / day)
        return (np.array(parts) @ rotation("TEME", "earth", zero.seconds + time).T).ravel() * km

    solution = rdvopt.Solution.from_json(solved.to_json())
    position, velocity, *_ = legs_flown(solution.plan, state)
    assert (solution.status, position.max() < 100, velocity.max() < 0.1) == ("optimal", True, True)
    assert "days old" in solution.warnings[0]
    names = {path.name for path in solution.save(tmp_path)}
    assert {"spacecraft-1-1.oem", "spacecraft-1-1-leg-1.opm", "spacecraft-1-1-leg-2.opm", "figure.png"} < names
    *_, end = oem.OrbitEphemerisMessage.open(tmp_path / "spacecraft-1-1.oem").segments[-1].states
    last = solution.plan.visits[-1]
    assert end.position * km == pytest.approx(state(last.name, last.time)[:3], abs=5)
    with pytest.raises(rdvopt.InputError, match="too old"):
        solved.problem.replace(window=["2026-02-15", "2027-06-01"])


def moving(under_j2):
    return lambda name, time: under_j2(np.r_[PAIR[name == "b"].state(EARTH)], [], time)[0]


@pytest.mark.parametrize("solver", ["ipopt", "nlopt"])
def test_other_orbits_move_under_j2(solver, under_j2, legs_flown):
    solution = Sequence(targets=PAIR, mass=1000, specific_impulse=300, **FIELDS).solve(solver)
    position, velocity, *_ = legs_flown(solution.plan, moving(under_j2))
    assert (solution.status, position.max() < 2, velocity.max() < 0.01) == ("optimal", True, True)
    assert solution.plan.final_mass == pytest.approx(1000 * np.exp(-solution.delta_v / (300 * g0)))
    assert sum(burn.propellant for burn in solution.burns) == pytest.approx(solution.plan.propellant)


@pytest.mark.slow
def test_a_target_moves_along_its_ephemeris(under_j2, tmp_path):
    times = np.arange(-600, 3.1 * day, 120)
    path = rdvopt.Dynamics(forces=["j2"], body=EARTH.replace(j2=1.2e-3)).propagate(*PAIR[1].state(EARTH), times)
    rdvopt.write_oem(tmp_path / "b.oem", times, path.position, path.velocity, epoch="2027-01-01", name="b")
    solution = Sequence(targets=[PAIR[0], {"file": tmp_path / "b.oem"}], **FIELDS | {"flight_time": "2 d"}).solve()
    burns = [(burn.time, burn.delta_v) for burn in solution.burns]
    end, _ = under_j2(np.r_[PAIR[0].state(EARTH)], burns, 2 * day)
    assert end[:3] == pytest.approx(path.position[times == 2 * day][0], abs=2)
    (tmp_path / "b.oem").unlink()
    assert rdvopt.Solution.from_json(solution.to_json()).problem.solve().objective == pytest.approx(solution.objective)


def test_a_subclasss_constraint_holds_on_the_flown_legs():
    class Early(Sequence):
        def formulate(self, model):
            super().formulate(model)
            model.subject_to("early", model["arrival"][-1] <= 1.5 * day)

    solution = Early(targets=PAIR, **FIELDS).solve()
    assert (solution.status, solution.plan.visits[-1].time <= 1.5 * day + 1) == ("optimal", True)
    assert solution["total_delta_v"] == pytest.approx(solution.delta_v, rel=1e-4)


def test_a_leg_that_cannot_be_flown_is_in_no_plan():
    solution = Sequence(targets=PAIR, burns=2, **FIELDS | {"flight_time": "20 s"}, min_altitude="690 km").solve()
    assert not solution.status.usable


def test_the_estimates_gradient():
    random, zero = np.random.default_rng(3), {"body": "earth", "legs": "j2", "since": "2027-01-01"}
    departure, flight = random.uniform([0, 0.3], [30, 25], (200, 2)).T * day
    costs = rdvopt.price_legs(*PAIR, departure, flight, **zero)
    for slope, (first, second) in ((costs.by_departure, (1, 0)), (costs.by_flight_time, (0, 1))):
        up, down = (rdvopt.price_legs(*PAIR, departure + s * first, flight + s * second, **zero) for s in (1, -1))
        assert (up.delta_v - down.delta_v) / 2 == pytest.approx(slope, rel=1e-3, abs=1e-8)


def test_far_planes_are_warned_of():
    far = [PAIR[0], PAIR[1].replace(inclination=80 * deg)]
    solution = Sequence(targets=far, **FIELDS | {"flight_time": "0.5 d"}).solve()
    assert "planes are too far apart" in " ".join(solution.warnings)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"body": EARTH.replace(j2=0)}, "needs a body with a J2"),
        ({"encounter": "flyby"}, "encounter"),
        ({"direction": "prograde"}, "direction: it is for Lambert arcs"),
        ({"legs": "lambert", "target_motion": "secular"}, 'target_motion: it is for legs = "j2"'),
        ({"min_periapsis_radius": "7100 km"}, "'a' cannot be visited"),
        ({"mass": 100}, "needs a specific_impulse"),
        ({"visit_windows": {"c": [0, 1]}}, "visit_windows: there is no orbit named 'c'"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(rdvopt.InputError, match=message):
        Sequence(targets=PAIR, **FIELDS | changes)
