"""Public catalogues, each against another reader or against numbers copied from the file."""

import json

import erfa
import numpy as np
import pandas as pd
import pytest
from sgp4 import omm
from sgp4.api import Satrec

import rdvopt
from rdvopt import Epoch, read_orbits
from rdvopt.units import au, day, deg, km

GTOC9 = ["id", "epoch_mjd2000", "a_m", "e", "i_rad", "raan_rad", "argp_rad", "mean_anomaly_rad"]


def assert_elements(catalog, table, length=au, angle=deg):
    """`table` has a, e, i, node, argument and mean anomaly."""
    a, e, *angles = np.asarray(table, dtype=float).T
    ours = catalog.elements
    eccentric = 2 * np.arctan(np.sqrt((1 - e) / (1 + e)) * np.tan(ours.true_anomaly / 2))
    np.testing.assert_allclose(ours.semimajor_axis, a * length, rtol=1e-12)
    np.testing.assert_allclose(ours.eccentricity, e, rtol=1e-12)
    apart = np.array([*ours[2:5], eccentric - e * np.sin(eccentric)]) - np.array(angles) * angle
    assert np.abs(np.exp(1j * apart) - 1).max() < 1e-10


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("gtoc7_main_belt.csv", 16257),
        ("gtoc5_near_earth.csv", 7076),
        ("gtoc2_groups.csv", 911),
        ("gtoc12_planets.txt", 3),
    ],
)
def test_gtoc(data, name, count):
    path = data / "asteroids" / name
    catalog, table = read_orbits(path, body="sun"), pd.read_csv(path, sep="," if name.endswith("csv") else r"\s+")
    assert len(catalog) == count
    assert catalog.names == tuple(map(str, table.iloc[:, 0]))
    assert_elements(catalog, table.iloc[:, 2:8])
    mjd = table.iloc[:, 1].to_numpy(float)
    leap_seconds = erfa.ufunc.dat(*erfa.jd2cal(2400000.5, mjd))[0]
    np.testing.assert_allclose(catalog.epochs, (mjd - 51544.5) * day + 32.184 + leap_seconds, rtol=0, atol=1e-5)


@pytest.mark.parametrize(("name", "count"), [("sbdb_near_earth", 3111), ("sbdb_full_precision_tno", 200)])
def test_jpl(data, name, count):
    catalog, table = read_orbits(data / f"asteroids/{name}.csv"), pd.read_csv(data / f"asteroids/{name}.csv")
    assert len(catalog) == count
    assert catalog.names == tuple(" ".join(each.split()) for each in table.full_name)
    assert_elements(catalog, table[["a", "e", "i", "om", "w", "ma"]])
    np.testing.assert_allclose(catalog.epochs, (table.epoch - 2451545) * day, rtol=0, atol=2e-3)  # TDB against TT
    first = table.iloc[0]
    assert catalog.index(first["name"]) == catalog.index(str(first.pdes)) == catalog.index(str(first.spkid)) == 0


def test_mpcorb(data):
    catalog = read_orbits(data / "asteroids/mpcorb_excerpt.dat")
    assert catalog.names == ("(1) Ceres", "(2) Pallas", "(3) Juno", "(4) Vesta")
    assert_elements(catalog, np.loadtxt(data / "asteroids/mpcorb_excerpt.dat", usecols=(10, 8, 7, 6, 5, 4)))
    assert catalog["vesta"].epoch == Epoch("2020-05-31 TT")


def test_gtoc9_needs_its_columns(data):
    path = data / "debris/gtoc9_debris.txt"
    with pytest.raises(rdvopt.InputError, match="no line names the columns"):
        read_orbits(path)
    catalog, table = read_orbits(path, columns=GTOC9), np.loadtxt(path)
    assert catalog.names == tuple(map(str, range(123)))
    assert_elements(catalog, table[:, 2:], 1, 1)
    np.testing.assert_allclose(catalog.epochs, (table[:, 1] - 0.5) * day + 69.184, rtol=0, atol=1e-5)


def assert_satellites(catalog, satellites):
    assert catalog.numbers == tuple(str(each.satnum) for each in satellites)
    table = [
        [each.a * each.radiusearthkm, each.ecco, each.inclo, each.nodeo, each.argpo, each.mo] for each in satellites
    ]
    assert_elements(catalog.mean, table, km, 1)
    for orbit, satellite in zip(catalog, satellites, strict=True):
        date = satellite.jdsatepoch, satellite.jdsatepochF
        assert orbit.epoch.seconds == pytest.approx((date[0] - 2451545 + date[1]) * day + 69.184, abs=1e-5)
        # Another way from TEME: to the Earth by mean sidereal time, and back by the IAU 2006 matrix.
        turn = erfa.c2t06a(*date, *date, 0, 0).T @ erfa.rz(erfa.gmst82(*date), np.eye(3))
        for ours, theirs in zip(orbit.state(), satellite.sgp4_tsince(0)[1:], strict=True):
            assert np.linalg.norm(ours / km - turn @ theirs) < 5e-7 * np.linalg.norm(theirs)


@pytest.mark.parametrize("name", ["iridium_33_debris", "stations", "resource", "geo", "oneweb", "debris_space_track"])
def test_element_sets(data, name):
    lines = (data / f"tle/{name}.tle").read_text().splitlines()
    assert_satellites(read_orbits(data / f"tle/{name}.tle"), list(map(Satrec.twoline2rv, lines[1::3], lines[2::3])))


@pytest.mark.parametrize(
    ("name", "parse"),
    [
        ("stations_2024.csv", omm.parse_csv),
        ("stations_2024.json", json.load),
        ("nusat8_space_track.json", lambda file: np.ravel(json.load(file))),
        ("vanguard1.xml", omm.parse_xml),
        ("nusat8_celestrak.kvn", lambda file: [dict(map(str.strip, each.split("=")) for each in file if "=" in each)]),
    ],
)
def test_omm(data, name, parse):
    satellites = []
    with (data / "omm" / name).open() as file:
        for fields in parse(file):
            satellites.append(Satrec())
            omm.initialize(satellites[-1], fields)
    assert_satellites(read_orbits(data / "omm" / name), satellites)


def test_three_formats_agree(data):
    first, *others = (
        read_orbits(data / f"omm/stations_2024.{kind}", at="2024-05-10") for kind in ("csv", "json", "tle")
    )
    assert len(first) == 27
    for other in others:
        assert (other.names, other.numbers) == (first.names, first.numbers)
        assert np.abs(other.elements.state(rdvopt.EARTH.mu)[0] - first.elements.state(rdvopt.EARTH.mu)[0]).max() < 1


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("name", "body"), [("iss_nasa", "earth"), ("leo_60s", "earth"), ("mars_express", "mars")])
def test_ephemerides(data, name, body):
    oem = pytest.importorskip("oem")
    path = data / f"ccsds/{name}.oem"
    for segment in oem.OrbitEphemerisMessage.open(path):
        states = list(segment.states)
        for state in (states[0], states[len(states) // 2], states[-1]):
            state.epoch.precision = 6
            position, velocity = read_orbits(path, at=f"{state.epoch.isot} {state.epoch.scale}")[0].state(
                getattr(rdvopt, body.upper())
            )
            assert position / km == pytest.approx(state.position, abs=1e-5)
            assert velocity / km == pytest.approx(state.velocity, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "seconds", "miss"),
    [
        ("2023-03-24T18:41:29.004", 100, 2),
        ("2023-03-24T18:41:29.004", 5500, 2000),  # an orbit, in which the higher harmonics and drag tell
        ("2023-03-30T16:45:29.004", 60, 2),  # just before the close states of a reboost
    ],
)
def test_iss_against_a_propagation(data, reference_flight, start, seconds, miss):
    first, later = (read_orbits(data / "ccsds/iss_nasa.oem", at=Epoch(start) + each)[0] for each in (0, seconds))
    flown = reference_flight(np.hstack(first.state()), 0, seconds, rdvopt.EARTH)
    assert np.linalg.norm(flown[:3] - later.state()[0]) < miss


def test_mars_express_is_about_mars(data):
    path = data / "ccsds/mars_express.oem"
    assert read_orbits(path, where={"eccentricity": [0.5, 0.6]})[0].epoch == Epoch("2009-02-28T01:12:34.246 TDB")
    with pytest.raises(rdvopt.InputError, match="about mars, and the body here is earth"):
        read_orbits(path, body="earth")


def test_selene_has_covariances_and_a_gap(data):
    path = data / "ccsds/selene_covariance.oem"
    position, _ = read_orbits(path, at="2007-09-14T10:44:00")[0].state()
    assert position / km == pytest.approx([1299.053338219702, 94912.33015399727, 32717.12789822781], abs=1e-7)
    assert read_orbits(path, at="2007-09-15T10:43:00")[0].state()[0][0] / km == pytest.approx(1336.886031675458)
    with pytest.raises(rdvopt.InputError, match="no state at 2007-09-14T20:00"):
        read_orbits(path, at="2007-09-14T20:00:00")


@pytest.mark.parametrize("name", ["covariance", "manoeuvres"])
def test_true_of_date(data, name):
    orbit = read_orbits(data / f"ccsds/eutelsat_w4_{name}.opm")["EUTELSAT W4"]
    assert orbit.epoch == Epoch("2006-06-03")
    position, velocity = np.array(orbit.state()) / km @ erfa.pnm06a(*erfa.cal2jd(2006, 6, 3)).T
    assert position == pytest.approx([6655.9942, -40218.5751, -82.9177], abs=0.02)  # IAU 1980 against 2006
    assert velocity == pytest.approx([3.11548208, 0.47042605, -0.00101495], abs=2e-6)
