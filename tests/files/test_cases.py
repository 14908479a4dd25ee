"""The files in tests/cases/files, each against its known value."""

import functools

import numpy as np
import pytest
from sgp4.api import Satrec

import rdvopt
from rdvopt import Epoch, InputError
from rdvopt.units import au, deg, km

JD = "JD 2461100.5 TDB"


@pytest.fixture(scope="module")
def case(cases):
    return lambda name, **choices: rdvopt.read_orbits(cases / "files" / name, **choices)


def test_a_nearly_coplanar_fleet(cases):
    solution = rdvopt.load(cases / "files" / "nearly-coplanar.toml").solve()
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(108.316, abs=1e-3))


def test_an_inclination_under_a_longer_heading(cases):
    solution = rdvopt.RendezvousOrbit(fleet=cases / "files" / "unknown-heading.csv").solve()
    assert solution.objective == pytest.approx(5433.95, abs=0.01)


def test_a_budget_under_a_longer_heading(cases):
    assert [each.budget for each in rdvopt.RendezvousOrbit(fleet=cases / "files" / "budget-heading.csv").fleet] == [
        10,
        1000,
        1000,
    ]


def test_a_row_of_units_wins_over_jpls_degrees(case):
    assert case("radians-row.csv", body="sun", epoch="0 d")[0].inclination == pytest.approx(0.2)


def test_an_altitude_that_disagrees_with_an_apogee(case):
    with pytest.raises(InputError, match="'ha_km' disagrees with 'alt_km'"):
        case("altitude-and-apogee.csv")


def test_longitudes(case):
    earth, mars = case("planets-longitudes.csv", body="sun", epoch="JD 2451545 TDB")
    assert earth.state(rdvopt.SUN)[0] / au == pytest.approx([-0.1772, 0.9672, 0], abs=1e-4)
    assert mars.state(rdvopt.SUN)[0] / au == pytest.approx([1.3907, -0.0134, -0.0345], abs=2e-4)  # as in DE421


@pytest.mark.parametrize("name", ["comet-perihelion-time.csv", "mpc-comet.txt"])
def test_a_time_of_perihelion(case, name):
    position, _ = case(name, body="sun")["C/2026 Z1"].state(rdvopt.SUN)
    assert position / au == pytest.approx([-1.499179, -1.232397, 0.372579], abs=1e-6)


@pytest.mark.parametrize(
    ("name", "choices"),
    [
        ("horizons-elements.txt", {}),
        ("horizons-vectors.txt", {}),
        ("jpl-elements-numbr.txt", {}),
        ("horizons-in-ignored.csv", {"epoch": JD}),
    ],
)
def test_one_asteroid_in_jpls_formats(case, name, choices):
    (orbit,) = case(name, body="sun", **choices)
    known = rdvopt.Orbit(
        semimajor_axis=2.5 * au,
        eccentricity=0.1,
        inclination=12 * deg,
        raan=80 * deg,
        argument_of_periapsis=70 * deg,
        mean_anomaly=40 * deg,
    )
    assert orbit.epoch == Epoch(JD)
    assert orbit.elements() == pytest.approx(known.elements(), rel=1e-8)


def test_a_parabola_that_is_not_chosen(case):
    read = functools.partial(case, "sbdb-with-parabola.csv", body="sun")
    for choice in ({"select": ["1P/Made-up"]}, {"exclude": "C/1900 Z1"}, {"where": {"eccentricity": [0, 0.9]}}):
        assert [each.periapsis_radius / au for each in read(**choice)] == [pytest.approx(1.2)]
    with pytest.raises(InputError, match="line 3: a parabola has no mean anomaly"):
        read()


@pytest.mark.parametrize("name", ["3le-history.txt", "3le-one-xp-set.txt"])
def test_another_satellites_sets_do_not_matter(case, name):
    assert case(name, select=[90001]).names == ("ALPHA",)


@pytest.mark.parametrize(
    ("at", "day"), [(None, 2), ("2026-03-01T23:00", 1), ("2026-03-02T01:00", 2), ("2026-02-20", 1)]
)
def test_a_history_gives_the_nearest_set(case, cases, at, day):
    lines = (cases / "files" / "3le-history.txt").read_text().splitlines()[3 * day + 1 :]
    (orbit,) = case("3le-history.txt", select=[90002], at=at)
    since = orbit.epoch - Epoch(f"2026-03-0{day}T12:00")
    _, position, _ = Satrec.twoline2rv(*lines[:2]).sgp4_tsince(since / 60)
    assert orbit.epoch == Epoch(at or "2026-03-02T12:00")
    assert np.linalg.norm(orbit.state()[0]) / km == pytest.approx(np.linalg.norm(position), abs=1e-6)


@pytest.mark.parametrize("name", ["3le-identical-twice.txt", "tle-bulletin.txt"])
def test_a_repeated_set_and_a_bulletin(case, name):
    assert (case(name).names, case(name).warnings) == (("ALPHA", "BRAVO"), ())


@pytest.mark.parametrize(
    ("name", "epoch"), [("omm-leap-day.json", "2016-12-31T18:00:00"), ("omm-leap-second.json", "2016-12-31T23:59:60.5")]
)
def test_a_leap_seconds_day(case, name, epoch):
    assert case(name)[0].epoch == Epoch(epoch)
    assert case(name, at=epoch)[0].elements() == pytest.approx(case(name)[0].elements())


def test_useable_times_decide_the_segment(case):
    position, velocity = case("oem-padded-segments.oem", at="2026-03-01T00:07:30")[0].state()
    assert position / km == pytest.approx([5316.203882, 3768.349872, 2556.856572], abs=1e-6)
    assert velocity / km == pytest.approx([-4.587832, 2.924334, 5.229052], abs=1e-6)


@pytest.mark.parametrize("name", ["oem-repeated-line.oem", "gmat-report.txt", "stk-ephemeris.e"])
@pytest.mark.parametrize("seconds", [0, 60, 90, 120])
def test_one_circle_over_time(case, name, seconds):
    (orbit,) = case(name, at=Epoch("2026-03-01") + seconds)
    first = case("oem-repeated-line.oem")[0]
    assert (orbit.periapsis_radius / km, orbit.inclination / deg) == pytest.approx((7000, 51.566), abs=1e-3)
    assert orbit.state()[0] == pytest.approx(first.state(at=orbit.epoch)[0], abs=0.01)


@pytest.mark.parametrize("body", ["mars", None])
def test_a_planets_barycentre(case, body):
    assert case("oem-mars-barycenter.oem", body=body)[0].periapsis_radius / km == pytest.approx(3799.2, abs=0.05)


def test_stk_reports(case):
    (circle,), (ellipse,) = case("stk-report.txt"), case("stk-elements.csv")
    assert (circle.name, circle.epoch, circle.inclination) == ("Demo", Epoch("2026-03-01"), 0)
    assert circle.periapsis_radius / km == pytest.approx(7000, abs=0.01)
    assert ellipse.elements().semimajor_axis / km == pytest.approx(7000)
    assert ellipse.argument_of_periapsis / deg == pytest.approx(30)


@pytest.mark.parametrize(("name", "format"), [("conjunction.cdm", "CCSDS CDM"), ("trajectory.ocm", "CCSDS OCM")])
def test_a_format_that_is_not_read_is_named(case, name, format):
    with pytest.raises(InputError, match=format):
        case(name)
