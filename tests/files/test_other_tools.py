"""Ephemerides and lists as other tools write them, and what rdvopt writes for those."""

import bz2
import gzip
import json
import lzma
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from sgp4.io import fix_checksum

import rdvopt
from rdvopt import Epoch, InputError
from rdvopt.units import au, day, deg, km

ZERO = Epoch("2026-03-01")
LOW = rdvopt.Orbit(epoch=ZERO, semimajor_axis=7200e3, eccentricity=0.02, inclination=0.9, raan=1, true_anomaly=2)
SOLAR = rdvopt.Orbit(epoch="JD 2461100.5 TDB", semimajor_axis=2.5 * au, eccentricity=0.1, inclination=0.2, raan=1)


def low(seconds):
    return np.hstack(LOW.state(at=ZERO + seconds)) / km


def state_of(orbit, body=rdvopt.EARTH):
    return np.hstack(orbit.state(body)) / km


def horizons(kind="vectors", labelled=True, name="Made-up (2026 AA)", **header):
    header = {
        "Target body name": f"{name}        {{source: JPL#1}}",
        "Center body name": "Sun (10)          {source: DE441}",
        "Center-site name": "BODY CENTER",
        "Output units    ": "KM-S",
        "Output type     ": "GEOMETRIC cartesian states",
        "Reference frame ": "Ecliptic of J2000.0",
    } | header
    labels = {"vectors": "X Y Z|VX VY VZ|LT RG RR", "elements": "EC QR IN|OM W Tp|N MA TA|A AD PR"}[kind].split("|")
    lines = [*(f"{key}: {value}" for key, value in header.items()), "*" * 40, "JDTDB", *labels, "*" * 40, "$$SOE"]
    for days in range(0, 40, 10):
        position, velocity = SOLAR.state(rdvopt.SUN, f"JD {2461100.5 + days} TDB")
        q, e, *angles = rdvopt.Elements.from_state(position, velocity, rdvopt.SUN.mu)
        values = dict(zip(["X", "Y", "Z", "VX", "VY", "VZ"], np.r_[position, velocity] / km, strict=True))
        values |= dict(zip(["EC", "QR", "IN", "OM", "W", "TA"], [e, q / km, *np.degrees(angles)], strict=True))
        lines.append(f"{2461100.5 + days:.9f} = A.D. 2026-Mar-{1 + days:02} 00:00:00.0000 TDB ")
        for row in labels:
            lines.append("".join(f" {f'{each:2}=' * labelled}{values.get(each, 1): .15E}" for each in row.split()))
    return "\n".join([*lines, "$$EOE", "*" * 40, ""])


@pytest.mark.parametrize(
    "text",
    [
        horizons(),
        horizons("elements"),
        horizons(labelled=False),
        json.dumps({"result": horizons()}),
        horizons(**{"Reference frame ": "ICRF/J2000.0", "Coordinate systm": "Ecliptic and Mean Equinox of Reference"}),
        horizons(name="Other", **{"Center-site name": "Mauna Kea"}) + horizons(),
    ],
    ids=["vectors", "elements", "no labels", "web service", "before 2021", "two outputs"],
)
def test_plain_horizons(read, text):
    (orbit,) = read(text, select="2026 AA", at="2026-03-15")
    assert orbit.state(rdvopt.SUN)[0] == pytest.approx(SOLAR.state(rdvopt.SUN, "2026-03-15")[0], abs=1)


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        (
            {"Center body name": "Solar System Barycenter (0)"},
            "about solar system barycenter, .* Export them about sun",
        ),
        ({"Center-site name": "Mauna Kea"}, "site on the surface"),
        ({"Output type     ": "ASTROMETRIC cartesian states"}, "light time"),
        ({"Reference frame ": "FK4/B1950.0"}, "FK4/B1950.0, is not converted"),
    ],
)
def test_horizons_refusals(read, header, cause):
    with pytest.raises(InputError, match=cause):
        read(horizons(**header), body="sun")


def test_jpls_comets(read):
    text = """\
Num  Name                                     Epoch      q           e        i         w        Node          Tp       Ref
------------------------------------------- ------- ----------- ---------- --------- --------- --------- -------------- ------------
999P/Made-up                                  61100  1.20000000 0.99000000  30.00000 100.00000 200.00000 20260615.25000 JPL 1
     C/1500 Z1                              -130000  0.50000000 1.00000000  30.00000 100.00000 200.00000 15000301.00000 1
     C/-146 P1                              -731980  0.43000000 1.00000000  71.00000 261.00000 330.00000 -1460628.00000 2
"""  # noqa: E501
    periodic, old = read(text, select=["999P", "C/1500 Z1"])
    assert periodic.state(rdvopt.SUN)[0] / au == pytest.approx([-1.499179, -1.232397, 0.372579], abs=1e-6)
    passage = old.state(rdvopt.SUN, "1500-03-11 TDB")[0]  # the Julian calendar was ten days behind
    assert np.linalg.norm(passage) == pytest.approx(0.5 * au, rel=1e-9)


def gregorian(seconds):
    return f"01 Mar 2026 {(ZERO + seconds).iso()[11:]}.000"


def test_a_gmat_report_of_two_spacecraft_with_a_burn(read):
    axes = ["X", "Y", "Z", "VX", "VY", "VZ"]
    columns = ["A.UTCModJulian", *(f"A.EarthMJ2000Eq.{each}" for each in axes), "A.TotalMass"]
    columns += [f"B.{each}" for each in ("Earth.SMA", "Earth.ECC", "EarthMJ2000Eq.INC", "RAAN", "AOP", "Earth.TA")]
    rate = np.sqrt(rdvopt.EARTH.mu / 42164e3**3) / deg
    kick = np.r_[0, 0, 0, 0.1, 0, 0]
    after = rdvopt.Orbit(epoch=ZERO + 120, position=low(120)[:3] * km, velocity=(low(120) + kick)[3:] * km)
    rows = [(time, low(time)) for time in (0, 60, 120)]
    rows += [(time, np.hstack(after.state(at=ZERO + time)) / km) for time in (120, 180, 240)]
    lines = [[31100.5 + time / day, *state, 850, 42164, 0, 0, 0, 0, time * rate] for time, state in rows]
    text = "\n".join("   ".join(map(str, line)) for line in (columns, *lines[:3], columns, *lines[3:]))
    assert read(text).names == ("A", "B")
    assert state_of(read(text, at=ZERO + 90)["A"]) == pytest.approx(low(90), abs=1e-5)
    assert state_of(read(text, at=ZERO + 150)["A"]) == pytest.approx(
        np.hstack(after.state(at=ZERO + 150)) / km, abs=1e-5
    )
    assert read(text, at=ZERO + 150)["B"].periapsis_radius / km == pytest.approx(42164, abs=0.01)
    with pytest.raises(InputError, match="EarthFixed, is not known to be inertial"):
        read(text.replace("A.EarthMJ2000Eq", "A.EarthFixed"))


def stk_ephemeris(**keywords):
    keywords = {"ScenarioEpoch": gregorian(0), "CoordinateSystem": "ICRF", "DistanceUnit": "Kilometers"} | keywords
    header = [f"{key} {value}" for key, value in keywords.items() if value]
    rows = [" ".join(map(str, [time, *low(time)])) for time in (0, 60, 120)]
    return "\n".join(
        ["stk.v.11.0", "# a note", "BEGIN Ephemeris", *header, "EphemerisTimePosVel", *rows, "END Ephemeris"]
    )


def test_an_stk_ephemeris(read):
    assert state_of(read(stk_ephemeris(), at=ZERO + 100)[0]) == pytest.approx(low(100), abs=1e-6)
    for keywords, cause in [
        ({"CoordinateSystem": None}, "Fixed, cannot be converted"),
        ({"NumberOfEphemerisPoints": 4}, "cut short"),
        ({"CentralBody": "Mars", "CoordinateSystem": "Inertial"}, "Inertial, cannot be converted"),
    ]:
        with pytest.raises(InputError, match=cause):
            read(stk_ephemeris(**keywords))


def test_an_stk_report_of_two_objects(read):
    def table(name, frame):
        headings = "Time (UTCG)    x (km)    y (km)    z (km)    vx (km/sec)    vy (km/sec)    vz (km/sec)"
        rows = ["    ".join(map(str, [gregorian(time).lstrip("0"), *low(time)])) for time in (0, 60, 120)]
        return "\n".join([f"Satellite-{name}:  {frame} Position & Velocity", "", headings, "---- ---", *rows, "", ""])

    text = f"{' ' * 60}20 Dec 2026 10:00:00\n{table('One', 'J2000')}{table('Two', 'Fixed')}"
    assert state_of(read(text, select="One", at=ZERO + 100)[0]) == pytest.approx(low(100), abs=1e-6)
    with pytest.raises(InputError, match="Fixed, cannot be converted"):
        read(text)


@pytest.fixture(scope="module")
def de421():
    import skyfield_data

    return Path(skyfield_data.__file__).parent / "data" / "de421.bsp"


def test_a_spice_kernel_against_erfa(de421):
    import erfa

    planets = rdvopt.read_orbits(de421, body="sun", select=["earth", "jupiter", 499], at="2026-03-01 TDB")
    theirs = erfa.ecm06(2451545, 0) @ erfa.epv00(2461100.5, 0)[0]["p"] * au
    assert planets.names == ("EARTH", "JUPITER BARYCENTER", "MARS")
    assert planets[0].state(rdvopt.SUN)[0] == pytest.approx(theirs, abs=30 * km)
    assert rdvopt.read_orbits(de421, select="earth", at="2026-03-01 TDB")[0] == planets[0]
    moon = rdvopt.read_orbits(de421, body="earth", select="moon", at="2026-03-01 TT")[0]
    assert moon.state()[0] == pytest.approx(erfa.moon98(2461100.5, 0)["p"] * au, abs=30 * km)
    with pytest.raises(InputError, match=r"no state at 2100.*covers 1899"):
        rdvopt.read_orbits(de421, select="mars", at="2100-01-01")


def test_a_spice_kernel_names_its_extra(de421, monkeypatch):
    monkeypatch.setitem(sys.modules, "spiceypy", None)
    with pytest.raises(InputError, match=r"rdvopt\[spice\]"):
        rdvopt.read_orbits(de421)


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_compressed_files(read, packer):
    packed = packer.compress(stk_ephemeris().encode())
    assert read(packed, name="orbits.e.gz") == read(stk_ephemeris())
    with pytest.raises(InputError, match="cannot be unpacked"):
        read(packed[:-20])


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "xls"),
        (b"%PDF-1.7", "PDF"),
        (b"#dP2026  3  1  0  0  0.00000000      96 ORBIT IGb14 HLM  IGS", "SP3"),
        (b"<?xml version='1.0'?><cdm id='CCSDS_CDM_VERS'></cdm>", "CCSDS CDM"),
        (b"<!DOCTYPE html><html>Sign in</html>", "web page"),
        (b"KPL/LSK\n", "SPICE kernel, but no binary SPK"),
        (b"Create Spacecraft Sat;\n", "GMAT script"),
    ],
)
def test_formats_that_are_not_read(read, content, name):
    with pytest.raises(InputError, match=name):
        read(content)


def test_a_zip_archive_is_no_workbook(tmp_path):
    with zipfile.ZipFile(tmp_path / "orbits.zip", "w") as archive:
        archive.writestr("orbits.csv", "a_km,e\n7000,0")
    with pytest.raises(InputError, match="zip archive"):
        rdvopt.read_orbits(tmp_path / "orbits.zip")


@pytest.mark.parametrize("option", [{"sheet": "A"}, {"columns": {"a": "b"}}, {"ignore": ["H"]}])
def test_an_option_that_does_not_apply(read, option):
    with pytest.warns(UserWarning, match=f"{min(option)} does not apply to this format"):
        read(stk_ephemeris(), **option)


@pytest.fixture
def oem(tmp_path):
    def write(times, name="Demo"):
        states = np.array([low(time) for time in times]) * km
        rdvopt.write_oem(tmp_path / "own.oem", times, states[:, :3], states[:, 3:], epoch=ZERO, name=name)
        return tmp_path / "own.oem"

    return write


@pytest.mark.slow
def test_an_ephemeris_that_does_not_cover_the_window_says_so(oem):
    ends = {
        "initial": {"file": oem(range(0, 900, 60))},
        "target": {"altitude": "900 km", "inclination": 0.9, "raan": 1},
    }
    solution = rdvopt.Formation(window=[ZERO + 3600, ZERO + 9600], spacecraft=[ends]).solve()
    assert any("'Demo' has no state at 2026-03-01T01:00:00 UTC, since it covers" in each for each in solution.warnings)


def test_states_that_are_too_far_apart(oem):
    with pytest.raises(InputError, match="too far apart"):
        rdvopt.read_orbits(oem([0, 4000, 8000]), at=ZERO + 2000)
    with pytest.warns(UserWarning, match=r"may be \d+ m off") as caught:
        (orbit,) = rdvopt.read_orbits(oem([0, 300]), at=ZERO + 150)
    miss = np.linalg.norm(state_of(orbit)[:3] - low(150)[:3]) * km
    assert f"{miss:.0f} m off" in str(caught[0].message)


def test_an_oem_of_ones_own_arrays_is_read_by_a_peer(tmp_path):
    from astropy.utils import iers
    from oem import OrbitEphemerisMessage

    iers.conf.auto_download = False
    times = [0, 60, 120, 120, 180, 240]
    states = np.array([low(time) for time in times]) * km
    states[3:, 3] += 10
    rdvopt.write_oem(tmp_path / "own.oem", times, states[:, :3], states[:, 3:], epoch=ZERO, name="Demo")
    segments = [list(each.states) for each in OrbitEphemerisMessage.open(tmp_path / "own.oem")]
    assert [len(each) for each in segments] == [3, 3]
    assert np.array([each.velocity for own in segments for each in own]) == pytest.approx(states[:, 3:] / km)
    with pytest.raises(InputError, match="not later"):
        rdvopt.write_oem(tmp_path / "own.oem", times[::-1], states[:, :3], states[:, 3:], epoch=ZERO, name="Demo")


def test_names_in_any_script_are_kept_apart(oem):
    names = ["天宫一号", "天宫二号", "Союз", "é", "e", "a=b", "a%3Db", " a", "a"]
    texts = [oem([0, 60], name).read_text(encoding="ascii") for name in (*names, "长" * 99 + "a", "长" * 99 + "b")]
    assert len({line.strip() for text in texts for line in text.splitlines() if "OBJECT_NAME" in line}) == len(texts)
    assert max(len(line) for text in texts for line in text.splitlines()) <= 254
    assert [rdvopt.read_orbits(oem([0, 60], name)).names[0] for name in names] == names


def test_the_opm_keeps_to_its_versions_schema():
    """ccsds-ndm's classes are made from the schemas, and carry their limits."""
    import dataclasses

    from ccsds_ndm.ndm_io import NdmIo

    def check(node):
        for field in dataclasses.fields(node):
            value, limits = getattr(node, field.name), field.metadata
            assert value is not None or not limits.get("required"), field.name
            if isinstance(value, float):
                assert limits.get("min_inclusive", -np.inf) <= value <= limits.get("max_inclusive", np.inf)
                assert limits.get("min_exclusive", -np.inf) < value < limits.get("max_exclusive", np.inf)
            for each in filter(dataclasses.is_dataclass, value if isinstance(value, list) else [value]):
                check(each)

    track = rdvopt.Track("Demo", rdvopt.Dynamics(epoch=ZERO), low(0) * km, [(60.0, np.ones(3))], 600.0)
    message = NdmIo().from_string(track.opm())
    assert (message.version, len(message.body.segment.data.maneuver_parameters)) == ("3.0", 1)
    check(message)


def test_a_tle_on_a_leap_seconds_day(read):
    first = "1 00042U 26001A   16366.75000000  .00000100  00000+0  10000-4 0  999"
    second = "2 00042  51.6000 120.0000 0012000  90.0000 270.0000 15.20000000  100"
    catalog = read(f"{fix_checksum(first)}\n{fix_checksum(second)}")
    assert (catalog[0].epoch, catalog.mean[0].inclination) == (Epoch("2016-12-31T18:00"), pytest.approx(51.6 * deg))
