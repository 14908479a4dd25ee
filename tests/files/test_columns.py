"""No column is lost: it is read, refused or named."""

import datetime
import io
import re
import tomllib

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rdvopt
from rdvopt import Epoch, InputError
from rdvopt.units import au, day, deg, km

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

READ = [
    *("Orbital inclination (degree)", "Inclination angle [deg]", "inclination°", "InclinationDeg", "inc-deg"),
    *("Inclination, degrees", "Orbit Inclination (°)", "IN (deg)", "incl. (degs)", "Inclination {deg}"),
]
REFUSED = [
    *("Inclination", "tilt", "i0", "inc_0", "Inklination", "Inclinaison (°)", "Bahnneigung", "Mean inclination (deg)"),
    *("Target inclination", "plane (degree)", "theta (radians)", "inclinación", "IN", "deg_i", "inclnation"),
]


@pytest.mark.parametrize("heading", READ)
def test_everyday_headings(read, heading):
    assert read(f'name,altitude_km,"{heading}"\nA,500,51.6')[0].inclination / deg == pytest.approx(51.6)


@pytest.mark.parametrize("heading", REFUSED)
def test_what_looks_like_a_missing_field_is_refused(read, heading):
    with pytest.raises(InputError, match=re.escape(repr(heading))):
        read(f'name,altitude_km,"{heading}"\nA,500,51.6')


@pytest.mark.parametrize("heading", ["倾角", "area (m^2)", "income", "included", "beta angle (deg)", "L (m)", ""])
def test_any_other_column_of_numbers_is_named_until_it_is_ignored(read, heading):
    text = f"name,{heading},altitude_km\nA,51.6,500"
    with pytest.warns(UserWarning, match=re.escape(f"the column {heading!r} is not read")):
        (warning,) = read(text).warnings
    advice = tomllib.loads(re.search(r"ignore = \[.*\]", warning)[0])
    assert read(text, **advice).warnings == ()


NAMES = {
    "inclination": ["i", "inc", "Incl", "inclination", "tilt", "plane", "наклон", "I0"],
    "raan": ["raan", "node", "Ω", "Omega", "right ascension", "LAN", "asc node"],
    "argument_of_periapsis": ["argp", "w", "ω", "arg of perigee", "omega", "peri arg"],
    "true_anomaly": ["nu", "TA", "true anomaly", "f", "anomaly", "phase"],
}


@given(
    st.sampled_from([(field, name) for field, names in NAMES.items() for name in names]),
    st.sampled_from(["", "orbit ", "Orbital ", "initial_", "mean ", "sat."]),
    st.sampled_from(["", " ({})", "_{}", " [{}]", " in {}", "/{}", "-{}", " angle ({})"]),
    st.sampled_from(["deg", "degree", "Degrees", "°", "rad", "radians"]),
    st.sampled_from([str, str.upper, str.title]),
    st.booleans(),
)
def test_a_table_is_read_rightly_or_refused_and_never_loses_a_column(read, named, prefix, suffix, unit, case, in_cell):
    field, name = named
    heading = case(prefix) + (name if len(name) == 1 else case(name)) + suffix.format(unit)
    cell = f"{0.5 if unit.startswith('rad') else 0.5 / deg}{f' {unit}' * (in_cell and not suffix)}"
    try:
        catalog = read(f"name,a_km,e,{heading}\nA,8000,0.1,{cell}")
    except InputError as error:
        assert repr(heading) in str(error)  # noqa: PT017
        return
    assert getattr(catalog[0], field) == pytest.approx(0.5) or any(repr(heading) in each for each in catalog.warnings)


def test_a_full_table_has_nothing_to_warn_of(read):
    text = "name,epoch,a_km,e,i_deg,raan_deg,argp_deg,ta_deg,H,L,RA (deg),i_max\nA,2026-03-01,7000,0,1,2,3,4,5,6,7,8"
    assert read(text).warnings == ()


@pytest.mark.parametrize(
    ("heading", "cell", "meant"),
    [
        ("Tp (local)", "2461206.75", "time_of_periapsis"),
        ("tilt", "5", "inclination"),
        ("mean anomaly at epoch (rad)", "1", "mean_anomaly (rad)"),
        ("mean eccentricity", "0.1", "eccentricity"),
        ("apogee (km)", "900", "apoapsis_altitude"),
    ],
)
def test_advice_names_the_right_field(read, heading, cell, meant):
    with pytest.raises(InputError, match=re.escape(f'"{heading}" = "{meant}')):
        read(f"name,altitude_km,{heading}\nA,500,{cell}")


def test_the_result_and_the_check_command_tell_what_was_passed_over(command, tmp_path):
    (tmp_path / "fleet.csv").write_text("name,altitude_km,i_deg,panels,owner\nA,500,51,2,us\nB,600,52,4,them\n")
    scenario = tmp_path / "fleet.toml"
    scenario.write_text('problem = "rendezvous-orbit"\nfleet = "fleet.csv"')
    for problem in (rdvopt.load(scenario), rdvopt.load(scenario).replace(criterion="max")):
        assert ["'panels'" in each for each in problem.solve().warnings].count(True) == 1
    printed = command("check", scenario)[1]
    assert re.search(r"altitude_km +altitude, in km\n +i_deg +inclination, in deg\n +panels +not read", printed)
    assert "warning: " in printed
    quiet = rdvopt.load(scenario, {"fleet": {"file": "fleet.csv", "ignore": "panels"}}).solve()
    assert not any("panels" in each for each in quiet.warnings)


def test_a_fleet_does_not_lose_a_budget():
    full = {"epoch": "0 d", "a_km": 7000, "e": 0, "i_deg": 1, "raan_deg": 2, "argp_deg": 3, "ta_deg": 4}
    with pytest.raises(InputError, match="none for budget"):
        rdvopt.RendezvousOrbit(fleet=pd.DataFrame([full | {"allowance (m/s)": 10}]))
    solution = rdvopt.RendezvousOrbit(fleet=pd.DataFrame([full | {"priority": 3}])).solve()
    assert any("'priority'" in each and "weight" in each for each in solution.warnings)


def test_an_infeasible_result_has_the_warnings_too():
    fleet = pd.DataFrame({"altitude_km": [500, 900], "budget (m/s)": [0, 0], "panels": [2, 4]})
    solution = rdvopt.RendezvousOrbit(fleet=fleet).solve()
    assert (solution.status, "'panels'" in solution.warnings[0]) == ("infeasible", True)


@pytest.mark.parametrize(
    ("headings", "agreeing", "disagreeing"),
    [
        ("a_km,e,rp_km", "8000,0.1,7200", "8000,0.1,7250"),
        ("a_au,e,q_au,ad_au", "17.83,0.9671,0.586,35.08", "17.83,0.9671,0.586,36.08"),
        ("a_km,e,hp_km", "7000,0,629", "7000,0,500"),  # above the mean radius
        ("a_km,e,altitude_km", "8000,0.1,1500", "8000,0.1,500"),
        ("a_km,e,a_m", "8000,0.1,8000000", "8000,0.1,8000"),
        ("a_km,e,ta_deg,ma_deg", "8000,0.1,48.11,40", "8000,0.1,40,40"),
        ("a_km,e,raan_deg,argp_deg,varpi (deg)", "8000,0.1,300,100,40", "8000,0.1,300,100,100"),
        ("x_km,y_km,z_km,vx_km_s,vy_km_s,vz_km_s,i_deg", "7000,0,0,0,5,5,45", "7000,0,0,0,5,5,28"),
        ("a_km,e,epoch_mjd,epoch_jd", "8000,0,61000,2461000.5", "8000,0,61000,2461010.5"),
        (
            "a_km,e,epoch_jd,ma_deg,tp",
            "42164,0.1,2461000.50000,90.25,2461000.25000",
            "42164,0.1,2461000.50000,9,2461000.25000",
        ),
    ],
)
def test_columns_that_disagree(read, headings, agreeing, disagreeing):
    assert len(read(f"{headings}\n{agreeing}")) == 1
    with pytest.raises(InputError, match=r"line 2: the column .* disagrees with") as refusal:
        read(f"{headings}\n{disagreeing}")
    assert (
        len(read(f"{headings}\n{disagreeing}", **tomllib.loads(re.search(r"ignore = .*\]", str(refusal.value))[0])))
        == 1
    )


def test_names_that_differ_only_in_case(read):
    (orbit,) = read("q (km),Q (km),Omega (deg),omega (deg)\n7000,9000,20,30")
    assert orbit.elements()[1:5] == pytest.approx((0.125, 0, 20 * deg, 30 * deg))


def test_a_date_and_a_time_are_one_epoch(read):
    noon = Epoch("2026-03-04T12:30:00")
    assert read("date,time,altitude_km\n2026-03-04,12:30,500")[0].epoch == noon
    assert read("Date  Time (TAI)  alt_km\n2026-03-04  12:30:37.0  500")[0].epoch == noon
    assert read("time,altitude_km\n2026-03-04T12:30,500")[0].epoch == noon
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["date", "time", "altitude_km"])
    book.active.append([datetime.date(2026, 3, 4), datetime.time(12, 30), 500])
    book.save(content)
    assert read(content.getvalue())[0].epoch == noon
    for text in (
        "date,time,altitude_km\n2026-03-04,12:30,500\n2026-03-04,,600",
        "date,hour,altitude_km\n2026-03-04,12,500",
    ):
        with pytest.raises(InputError, match=r"no time|'hour'"):
            read(text)


@given(st.sampled_from([0.0, 0.5, 0.999, 1.0, 1.001, 3.0]), st.floats(-300, 300), st.sampled_from(["jd", "mjd", "iso"]))
def test_a_time_of_periapsis_on_any_conic(read, e, days, form):
    passage = Epoch("MJD 61000 TT") - days * day
    cell = {"jd": 2461000.5 - days, "mjd": 61000 - days, "iso": passage.iso("TT")}[form]
    (orbit,) = read(f"epoch_mjd_tt,q_au,e,tp\n61000,1.2,{e},{cell}", body="sun")
    assert orbit.state(rdvopt.SUN, passage)[0] == pytest.approx([1.2 * au, 0, 0], abs=10)


def test_a_time_of_periapsis_needs_the_right_body_and_may_be_the_only_epoch(read):
    text = "q_au,e,tp_jd\n1.2,1,2461000.5"
    with pytest.raises(InputError, match='body = "sun"'):
        read(text)
    (alone,), (later,) = read(text, body="sun"), read(text, body="sun", epoch="JD 2461100.5")
    assert (alone.epoch, alone.true_anomaly) == (Epoch("JD 2461000.5"), 0)
    assert later.state(rdvopt.SUN)[0] == pytest.approx(alone.state(rdvopt.SUN, later.epoch)[0])


def test_each_row_uses_the_cells_that_it_has(read):
    comets = "full_name,epoch,e,a,q,i,om,w,ma,tp\nA,2461100.5,0.6,3,1.2,1,2,3,0,2461100.5\n"
    comets += "B,2461100.5,1.0,,0.5,1,2,3,,2461100.5"
    assert read(comets).elements.periapsis_radius / au == pytest.approx([1.2, 0.5])


def test_stated_units_win_over_jpls(read):
    (orbit,) = read("name,a,e,i,om,w,ma,epoch\n,km,,rad,deg,deg,deg,MJD\nA,7000,0,0.2,10,0,0,61000", body="earth")
    assert (orbit.periapsis_radius, orbit.inclination, orbit.epoch) == (7000 * km, 0.2, Epoch("MJD 61000"))


@pytest.mark.parametrize("bad", ["B,high,0.1", "B,7000", "B,7000,0.1,9", "#B,7000,0.1", "B,7000,-1", "B,1,0\nB,2,0"])
def test_a_row_that_is_not_chosen_refuses_nothing(read, bad):
    text = f"name,a_km,e\nA,8000,0.1\n{bad}"
    assert read(text, select="A") == read(text, exclude=bad.partition(",")[0]) == read("name,a_km,e\nA,8000,0.1")
    with pytest.raises(InputError, match="line"):
        read(text)


def test_a_range_cannot_rule_out_a_value_that_is_not_known(read):
    text = "name,a_km,e,i_deg\nA,8000,0.1,5\nB,8000,0.1,?"
    with pytest.raises(InputError, match="line 3, column 'i_deg'"):
        read(text, where={"inclination": [0, 0.1]})
    with pytest.raises(InputError, match="line 3"):
        read(text.replace("0.1,?", "?,5"), where={"apoapsis_radius": [0, 1e7]})
    assert read(text.replace("B,8000", "B,9000"), where={"semimajor_axis": [0, 8.5e6]}).names == ("A",)


def test_a_data_frames_columns_are_ignored_by_their_own_names():
    table = pd.DataFrame({"altitude": [500e3], "inclination": [np.pi / 4]})
    assert rdvopt.read_orbits(table, ignore=["inclination"])[0].inclination == 0
