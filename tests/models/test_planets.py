import warnings
from pathlib import Path

import numpy as np
import pytest

import rdvopt
from rdvopt import SUN, Epoch, Orbit, Sequence
from rdvopt.units import day, km

WINDOW = {"window": ["2020-06-01", "2021-06-01"], "flight_time": ["150 d", "300 d"], "initial_wait": True}
# As the manual has them: in km and in m/s.
ACCURACY = {
    "mercury": (1500, 1.5),
    "venus": (3500, 1.5),
    "earth": (6000, 1.5),
    "mars": (27_000, 3.5),
    "jupiter": (250_000, 5),
    "saturn": (600_000, 7),
    "uranus": (1_200_000, 5),
    "neptune": (300_000, 2),
}


@pytest.mark.parametrize(("number", "name"), list(enumerate(ACCURACY, start=1)))
def test_the_accuracy_against_de421(number, name):
    spice, data = pytest.importorskip("spiceypy"), pytest.importorskip("skyfield_data")
    with warnings.catch_warnings(action="ignore"):
        kernel = str(Path(data.get_skyfield_data_path(), "de421.bsp"))
    with spice.KernelPool([kernel]):
        for days in np.random.default_rng(number).uniform(-36_000, 18_000, 40):
            miss = np.r_[Orbit(planet=name).state(SUN, Epoch("J2000") + days * day)]
            miss -= spice.spkez(number, days * day, "ECLIPJ2000", "NONE", 10)[0] * km
            assert (np.linalg.norm(miss.reshape(2, 3), axis=1) < np.multiply(ACCURACY[name], [km, 1])).all()


@pytest.mark.parametrize("legs", ["lambert", "linear"])
def test_a_sequence_meets_the_planets_themselves(legs):
    solution = Sequence(targets=["Earth", "mars"], legs=legs, **WINDOW).solve()
    zero, (leaves, arrives) = solution.problem.window[0], solution.burns
    position, velocity = Orbit(planet="earth").state(SUN, zero + leaves.time)
    reached, _ = rdvopt.kepler(position, velocity + leaves.delta_v, arrives.time - leaves.time, SUN.mu)
    assert np.linalg.norm(reached - Orbit(planet="mars").state(SUN, zero + arrives.time)[0]) < 25 * km
    assert rdvopt.Solution.from_json(solution.to_json()).problem == solution.problem


def test_a_porkchop_and_a_sequence_agree():
    best = rdvopt.porkchop("earth", "mars", ["2020-06-01", "2020-10-01"], ["150 d", "300 d"]).best[2]
    assert best - 0.5 < Sequence(targets=["earth", "mars"], **WINDOW).solve().objective < best < 6316


def test_other_problems_take_planets():
    window = ["2020-07-25", "2021-02-15"]
    formation = rdvopt.Formation(
        body="sun", window=window, spacecraft=[{"initial": "earth", "target": "mars"}], burns=2
    )
    assert formation.solve().delta_v == pytest.approx(6316, abs=3)
    tour = rdvopt.Tour(catalog=["venus", "mars"], start="earth", visits=2, **WINDOW).solve()
    assert ([visit.name for visit in tour.plan.visits], tour.delta_v) == (
        ["earth", "mars"],
        pytest.approx(6315.65, abs=0.05),
    )
    assert rdvopt.RendezvousOrbit(body="sun", fleet=["earth", "mars"]).solve().delta_v == pytest.approx(5552, abs=5)


def test_a_file_or_a_row_of_that_name_wins(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mars").write_text("name,a_au,e,M_deg,epoch\nmine,2,0.1,0,2020-01-01\n")
    assert Sequence(targets=["earth", "mars"], **WINDOW).targets.names == ("earth", "mine")
    rows = [{"name": name, "semimajor_axis": "2 au", "epoch": "2020-01-01"} for name in ("Earth", "other")]
    assert rdvopt.Tour(catalog=rows, start="earth", visits=2, **WINDOW).start == "earth"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"body": "earth"}, "moves about the Sun"),
        ({"window": ["0 d", "400 d"]}, "needs epochs that are dates"),
        ({"window": ["3020-01-01", "3021-01-01"]}, "years 1000 to 3000"),
        ({"targets": ["earth", "marss"]}, "the planet 'mars'"),
        ({"targets": ["earth", {"planet": "mars", "inclination": 0.1}]}, "its own inclination"),
    ],
)
def test_bad_input(changes, words):
    with pytest.raises(rdvopt.InputError, match=words):
        Sequence(**{"targets": ["earth", "mars"]} | WINDOW | changes)
