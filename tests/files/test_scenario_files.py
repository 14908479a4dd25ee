"""Scenario files, and the files of orbits that they name."""

import pytest

import rdvopt
from rdvopt.units import km

SETS = """\
ONE
1 00042U 26001A   26032.50000000  .00000100  00000+0  10000-4 0  999
2 00042  51.6000 120.0000 0012000  90.0000 270.0000 15.20000000  100
TWO
1 00043U 26001B   26032.25000000  .00000100  00000+0  10000-4 0  999
2 00043  51.7000 120.0000 0013000  90.0000 271.0000 15.21000000  100
"""
WINDOW = 'window = ["2026-02-02T00:00:00", "2026-02-02T06:00:00"]'
FLEET = """\
problem = "rendezvous-orbit"
# Größe
fleet = [{ altitude = "500 km", inclination = "-5 deg" }, { altitude = "600 km" }]
"""


@pytest.fixture
def sets(tmp_path):
    (tmp_path / "sets.tle").write_text(SETS)
    return tmp_path / "sets.tle"


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "scenario.toml").write_bytes(text.encode(encoding))
        return rdvopt.load(tmp_path / "scenario.toml")

    return load


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_as_windows_saves_it(load, encoding):
    assert load(FLEET.replace("\n", "\r\n"), encoding) == load(FLEET)


@pytest.mark.parametrize(
    ("old", "new"), [("km", "KM"), (" deg", "°"), ("-5", "−5"), ('"500 km"', "“500 km”"), ("fleet", "Fleet")]
)
def test_as_people_type_it(load, old, new):
    assert load(FLEET.replace(old, new)) == load(FLEET)


@pytest.mark.parametrize(
    ("new", "cause"),
    [
        ('"7,000 km"', "fleet.0.altitude: '7,000' is ambiguous"),
        ("500", "fleet.0.altitude: 500 has no unit"),
        ("500 km", "line 3"),
        ("[" * 5000 + "]" * 5000, "nested|line 3"),
        ("9" * 5000, "too many digits"),
    ],
    ids=lambda value: value[:20],
)
def test_refuses(load, new, cause):
    with pytest.raises(rdvopt.InputError, match=rf"scenario\.toml: .*({cause})"):
        load(FLEET.replace('"500 km"', new))


@pytest.mark.parametrize("source", ['"sets.tle"', '{ file = "sets.tle" }', '{ File = "sets.tle" }'])
def test_a_fleet_takes_mean_elements(load, sets, source):
    fleet = load(f'problem = "rendezvous-orbit"\nfleet = {source}').fleet
    assert [(each.name, each.eccentricity) for each in fleet] == [("ONE", 0.0012), ("TWO", 0.0013)]


def test_a_fleet_at_a_date_takes_the_states_then(load, sets):
    fleet = load('problem = "rendezvous-orbit"\nfleet = { file = "sets.tle", at = "2026-02-02" }').fleet
    assert [each.elements() for each in fleet] == [
        each.elements() for each in rdvopt.read_orbits(sets, at="2026-02-02")
    ]


def test_a_fleet_takes_masses_from_a_table(load, tmp_path):
    (tmp_path / "fleet.csv").write_text("name,altitude_km,mass_kg\nA,500,120\nB,600,\n")
    fleet = load('problem = "rendezvous-orbit"\nfleet = { file = "fleet.csv", mass = "90 kg" }').fleet
    assert [(each.periapsis_radius - rdvopt.EARTH.radius, each.mass) for each in fleet] == [
        (500 * km, 120),
        (600 * km, 90),
    ]


@pytest.mark.parametrize(("problem", "field"), [('"sequence"', "targets"), ('"tour"\nvisits = 2', "catalog")])
def test_targets_are_taken_at_the_start_of_the_window(load, sets, problem, field):
    text = f'problem = {problem}\nbody = "earth"\n{WINDOW}\nflight_time = ["1 h", "2 h"]\n{field} = "sets.tle"'
    assert getattr(load(text), field) == rdvopt.read_orbits(sets, at="2026-02-02")


def test_each_end_of_a_flight_is_taken_at_its_end_of_the_window(load, sets):
    ends = 'initial = { file = "sets.tle", select = [42] }\ntarget = { file = "sets.tle", select = "two" }'
    (flyer,) = load(f'problem = "formation"\n{WINDOW}\n[[spacecraft]]\n{ends}').spacecraft
    assert flyer.initial == rdvopt.read_orbits(sets, at="2026-02-02")["ONE"]
    assert flyer.target == rdvopt.read_orbits(sets, at="2026-02-02T06:00:00")["TWO"]


def test_a_reference_is_one_mean_orbit(sets, examples):
    def reference(**choice):
        return rdvopt.load(examples / "relative-fuel.toml", {"reference": {"file": str(sets), **choice}}).reference

    assert reference(select=["ONE"]) == rdvopt.read_orbits(sets).mean["ONE"]
    with pytest.raises(rdvopt.InputError, match="reference: one orbit is needed, not 2"):
        reference()


def test_the_command_names_both_files_and_the_line(command, tmp_path):
    (tmp_path / "fleet.csv").write_text("name,altitude_km\nA,500\nB,high\n")
    (tmp_path / "scenario.toml").write_text('problem = "rendezvous-orbit"\nfleet = "fleet.csv"')
    code, _, error = command("check", tmp_path / "scenario.toml")
    assert code == 2
    assert all(part in error for part in ("scenario.toml: fleet", "fleet.csv: line 3", "'high' is not a number"))
